#include "mqtt.h"

#include <string.h>

#include "board.h"

enum { CONNECT = 0x10, CONNACK = 0x20, PUBLISH = 0x30, PUBACK = 0x40, SUBSCRIBE = 0x82, SUBACK = 0x90 };
#define PATIENCE_MS 10000u

static uint8_t packet[6 + 2 + HUSHSUM_TOPIC_BYTES + MQTT_PAYLOAD_BYTES];

static bool read_all(uint8_t *bytes, size_t length) {
  while (length > 0) {
    const int count = board_read(bytes, length, PATIENCE_MS);
    if (count <= 0) return false;
    bytes += count;
    length -= (size_t)count;
  }
  return true;
}

/* Sends a packet: its kind, its length, a packet id if it subscribes, the topic, and the rest. */
static bool send_packet(uint8_t kind, const char *topic, const uint8_t *rest, size_t rest_length) {
  const size_t topic_length = strlen(topic);
  size_t left = (kind == SUBSCRIBE ? 4u : 2u) + topic_length + rest_length, at = 0;
  packet[at++] = kind;
  for (; left > 127; left >>= 7) packet[at++] = (uint8_t)(left | 128);
  packet[at++] = (uint8_t)left;
  if (kind == SUBSCRIBE) {
    packet[at++] = 0;
    packet[at++] = 1;
  }
  packet[at++] = 0;
  packet[at++] = (uint8_t)topic_length;
  memcpy(packet + at, topic, topic_length);
  at += topic_length;
  if (rest_length > sizeof packet - at) return board_write(packet, at) && board_write(rest, rest_length);
  memcpy(packet + at, rest, rest_length);
  return board_write(packet, at + rest_length);
}

/* A clean session with no client id and no keep-alive: the relay goes by the TLS identity. */
bool mqtt_connect(void) {
  static const uint8_t hello[] = {CONNECT, 12, 0, 4, 'M', 'Q', 'T', 'T', 4, 2, 0, 0, 0, 0};
  return board_write(hello, sizeof hello) && read_all(packet, 4) && packet[0] == CONNACK && packet[3] == 0;
}

bool mqtt_subscribe(const char *topic) {
  static const uint8_t qos = 0;
  return send_packet(SUBSCRIBE, topic, &qos, 1);
}

bool mqtt_publish(const char *topic, const uint8_t *payload, size_t length) {
  return send_packet(PUBLISH, topic, payload, length);
}

mqtt_event mqtt_wait(uint32_t timeout_ms, const uint8_t **payload, size_t *length) {
  uint8_t kind, byte = 128;
  size_t size = 0;
  const int count = board_read(&kind, 1, timeout_ms);
  if (count <= 0) return count == 0 ? MQTT_NOTHING : MQTT_LOST;
  for (unsigned shift = 0; byte & 128; shift += 7) {
    if (shift > 21 || !read_all(&byte, 1)) return MQTT_LOST;
    size |= (size_t)(byte & 127) << shift;
  }
  if (size > sizeof packet || !read_all(packet, size)) return MQTT_LOST;
  if (kind == SUBACK) return size == 3 && packet[2] < 128 ? MQTT_SUBSCRIBED : MQTT_LOST;
  if ((kind & 0xf0) != PUBLISH || size < 2) return MQTT_NOTHING;

  const bool has_id = kind & 6;
  const size_t start = 2 + (size_t)(packet[0] << 8 | packet[1]) + (has_id ? 2 : 0);
  if (start > size) return MQTT_LOST;
  if (has_id) {
    const uint8_t ack[] = {PUBACK, 2, packet[start - 2], packet[start - 1]};
    if (!board_write(ack, sizeof ack)) return MQTT_LOST;
  }
  *payload = packet + start;
  *length = size - start;
  return MQTT_MESSAGE;
}
