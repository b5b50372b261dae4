/* A complete device: it wakes, reports, takes a parcel if one waits, and sleeps. It runs on any port of board.h. */
#include "board.h"
#include "hushsum_channels.h"
#include "mqtt.h"

/* A shorter sleep would cost more in handshakes than it saves. */
#define SHORTEST_SLEEP_MS 1000u
/* A waiting device asks its relay something every minute, so a link that is silent for longer is dead. */
#define SILENCE_MS 150000u
#define SUBSCRIBE_MS 10000u
#define FIRST_PAUSE_MS 250u
#define LONGEST_PAUSE_MS 60000u

static hushsum_device device;
static hushsum_refill refill;
static uint8_t report[HUSHSUM_BUFFER_BYTES], pieces[MQTT_PAYLOAD_BYTES - 32];

static mqtt_event hear(uint32_t timeout_ms) {
  const uint8_t *payload = NULL;
  size_t length = 0;
  const mqtt_event event = mqtt_wait(timeout_ms, &payload, &length);
  if (event == MQTT_MESSAGE) hushsum_receive(&device, payload, length, board_now());
  return event;
}

static bool subscribe(hushsum_key key) {
  char down[HUSHSUM_TOPIC_BYTES];
  mqtt_event event;
  if (!mqtt_connect() || !hushsum_topic(&device, HUSHSUM_DOWN, down) || !mqtt_subscribe(down)) return false;
  hushsum_connected(&device, key, board_now());
  /* An open round may be announced before the subscription is confirmed. */
  do event = hear(SUBSCRIBE_MS);
  while (event == MQTT_MESSAGE);
  return event == MQTT_SUBSCRIBED;
}

static board_link join(hushsum_key key) {
  char host[HUSHSUM_HOST_BYTES], identity[HUSHSUM_IDENTITY_BYTES];
  uint8_t psk[HUSHSUM_PSK_BYTES];
  uint16_t port;
  if (!hushsum_credentials(&device, key, identity, psk) || !hushsum_address(&device, key, host, &port))
    return BOARD_UNREACHABLE;
  board_link link = board_connect(host, port, identity, psk);
  if (link == BOARD_LINKED && !subscribe(key)) link = BOARD_UNREACHABLE;
  board_log("%s as %s at %s:%u", link == BOARD_LINKED ? "connected" : link == BOARD_REFUSED ? "refused" : "no link",
            identity, host, port);
  if (link != BOARD_LINKED) board_disconnect();
  return link;
}

static bool join_with_any(bool older_first) {
  if (older_first && join(HUSHSUM_OLDER_KEY) == BOARD_LINKED) return true;
  const board_link newest = join(HUSHSUM_NEWEST_KEY);
  return newest == BOARD_LINKED || (!older_first && join(HUSHSUM_OLDER_KEY) == BOARD_LINKED) ||
         (newest == BOARD_REFUSED && join(HUSHSUM_FETCH_KEY) == BOARD_LINKED);
}

static void measure(uint32_t round) {
  hushsum_value reading[HUSHSUM_CHANNELS] = {{0, 0, false}};
  if (!board_measure(round, reading, HUSHSUM_CHANNELS)) {
    hushsum_pass(&device);
    return;
  }
  const hushsum_status status = hushsum_report(&device, reading, board_now());
  if (status != HUSHSUM_OK) board_log("round %lu: passed, hushsum_status %d", (unsigned long)round, (int)status);
}

/* Serves one link. It ends with HUSHSUM_SLEEP or HUSHSUM_SWITCH, or with another step if the link has failed. */
static hushsum_step serve(void) {
  char up[HUSHSUM_TOPIC_BYTES];
  uint32_t heard_at = board_now();
  bool linked = hushsum_topic(&device, HUSHSUM_UP, up);
  for (;;) {
    hushsum_step step = hushsum_next(&device, board_now());
    if (step.action == HUSHSUM_SLEEP && step.ms < SHORTEST_SLEEP_MS) step.action = HUSHSUM_LISTEN;
    switch (step.action) {
      case HUSHSUM_LISTEN: {
        const mqtt_event event = hear(step.ms);
        if (event == MQTT_MESSAGE) heard_at = board_now();
        linked = event != MQTT_LOST && board_now() - heard_at < SILENCE_MS;
        break;
      }
      case HUSHSUM_SEND:
        linked = linked && mqtt_publish(up, step.bytes, step.length);
        break;
      case HUSHSUM_MEASURE:
        measure(step.round);
        break;
      case HUSHSUM_VERDICT:
        board_log("round %lu: verdict %u, %lu rounds left", (unsigned long)step.round, step.code,
                  (unsigned long)hushsum_rounds_left(&device));
        break;
      case HUSHSUM_REFILLED:
        board_log("refilled");
        break;
      case HUSHSUM_REFUSED:
        board_log("refused a parcel, reason %u", step.code);
        break;
      case HUSHSUM_SLEEP:
      case HUSHSUM_SWITCH:
        return step;
    }
    if (!linked) return step;
  }
}

/* Connects, again and again if need be, until the device may sleep. Returns for how long. */
static uint32_t wake(void) {
  bool older_first = false;
  for (uint32_t pause_ms = FIRST_PAUSE_MS;; pause_ms = pause_ms < LONGEST_PAUSE_MS / 2 ? 2 * pause_ms : LONGEST_PAUSE_MS) {
    if (join_with_any(older_first)) {
      const uint32_t began = board_now();
      const hushsum_step end = serve();
      board_disconnect();
      if (end.action == HUSHSUM_SLEEP) return end.ms;
      older_first = end.action == HUSHSUM_SWITCH && end.code == HUSHSUM_OLDER_KEY;
      if (board_now() - began > LONGEST_PAUSE_MS) pause_ms = FIRST_PAUSE_MS;
    }
    board_sleep(pause_ms);
  }
}

int main(int argc, char **argv) {
  if (!board_start(argc, argv)) return 2;
  /* Each turn starts from the flash alone, as it would after a deep sleep. */
  for (;;) {
    hushsum_status status = hushsum_start(&device, &board_flash, &hushsum_fleet_layout, report, sizeof report);
    if (status == HUSHSUM_OK) status = hushsum_take_parcels(&device, &refill, &board_crypto, pieces, sizeof pieces);
    if (status != HUSHSUM_OK) {
      board_log("cannot start: see hushsum_status %d in hushsum.h", (int)status);
      return 1;
    }
    const uint32_t ms = wake();
    board_log("sleeping for %lu ms", (unsigned long)ms);
    board_sleep(ms);
  }
}
