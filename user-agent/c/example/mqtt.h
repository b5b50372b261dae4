/* Just enough MQTT 3.1.1 for one topic each way, at QoS 0. Firmware that has a client of its own does not need this. */
#ifndef MQTT_H
#define MQTT_H

#include "hushsum.h"

/* The largest payload that is taken. It leaves room for a parcel's pieces, four at a time. */
enum { MQTT_PAYLOAD_BYTES = 1024 + 32 };

typedef enum { MQTT_LOST, MQTT_NOTHING, MQTT_SUBSCRIBED, MQTT_MESSAGE } mqtt_event;

/* Each returns false if the link is lost or refused. */
bool mqtt_connect(void);
bool mqtt_subscribe(const char *topic);
bool mqtt_publish(const char *topic, const uint8_t *payload, size_t length);

/* Waits for one packet. A message's payload is valid until the next call of any function here. */
mqtt_event mqtt_wait(uint32_t timeout_ms, const uint8_t **payload, size_t *length);

#endif
