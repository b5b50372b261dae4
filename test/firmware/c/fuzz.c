/*
 * fuzz SEED LIVES IMAGE PARCEL: spoils messages, parcels, images, readings, MQTT packets and the flash driver's answers.
 * The parcel is in the clear and every piece "opens", so spoilt bytes reach the code behind the tag check, as a thief
 * with the chain key could make them. It prints how often each outcome was reached.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "example/board.h"
#include "example/mqtt.h"
#include "hushsum_channels.h"
#include "internal.h"
#include "parent.h"

static blob image, parcel, spoilt, wire;
static long actions[HUSHSUM_REFUSED + 1], reasons[9], masked, unstarted, packets;

static uint32_t edgy(void) {
  static const uint32_t EDGES[] = {0, 1, 2, 16, 17, 23, 24, 240, 255, 256, 257, 16368, 65535, 65536, INT32_MAX, UINT32_MAX};
  return random_below(4) ? EDGES[random_below(16)] - random_below(2) : random_below(UINT32_MAX);
}

/* Returns the length that is left. */
static size_t spoil(uint8_t *bytes, size_t length) {
  for (uint32_t count = 1 + random_below(3); count > 0 && length >= 4; count--) {
    const uint32_t at = random_below((uint32_t)length - 3), how = random_below(8);
    if (how < 3) bytes[at] ^= (uint8_t)(1 << random_below(8));
    else if (how < 5) bytes[at] = (uint8_t)random_below(256);
    else if (how < 7) put32(bytes + (at & ~3u), edgy());
    else length = at;
  }
  return length;
}

static bool any_key(void *context, const uint8_t key[32], const uint8_t *salt, size_t salt_length, const uint8_t *info,
                    size_t info_length, uint8_t *output, size_t output_length) {
  (void)context;
  memset(output, key[31] + (salt_length ? salt[salt_length - 1] : 0) + info[info_length - 1], output_length);
  return true;
}

static bool open_any(void *context, const uint8_t key[32], const uint8_t nonce[12], const uint8_t *extra,
                     size_t extra_length, const uint8_t *sealed, size_t length, uint8_t *plain) {
  (void)context, (void)key, (void)nonce, (void)extra, (void)extra_length;
  memcpy(plain, sealed, length);
  return sealed[length + 15] == 0;
}

static void send_maybe_spoilt(uint8_t *message, size_t length) {
  deliver(message, random_below(8) ? length : spoil(message, length));
}

static void obey(void) {
  static uint8_t data[CHIP_BYTES + 32];
  const hushsum_step step = hushsum_next(&device, now);
  actions[step.action]++;
  if (step.action == HUSHSUM_REFUSED) reasons[step.code]++;
  if (step.action == HUSHSUM_MEASURE) {
    hushsum_value reading[HUSHSUM_CHANNELS];
    for (size_t i = 0; i < HUSHSUM_CHANNELS; i++) {
      const uint64_t high = edgy();
      reading[i] = hushsum_whole(random_below(2));
      if (!random_below(6)) reading[i] = hushsum_decimal((int64_t)(high << 32 | edgy()), 0);
      if (!random_below(6)) reading[i].exponent = (int16_t)(random_below(2) ? edgy() : random_below(80) - 40);
    }
    masked += hushsum_report(&device, reading, now) == HUSHSUM_OK;
  }
  if (step.action != HUSHSUM_SEND) return;
  const sent message = parse(&step);
  if (message.code == 32) send_maybe_spoilt(data, compose_data(data, &message, &spoilt));
  if (message.code == 2) send_maybe_spoilt(data, compose(data, 4, message.batch, message.numbers[0], random_below(4) / 3));
}

static void live(void) {
  static const hushsum_crypto crypto = {NULL, any_key, open_any};
  static const uint8_t CODES[] = {1, 1, 1, 3, 4, 7, 31, 33};
  const size_t piece_room = 256 + random_below(800);
  uint8_t *buffer = malloc(HUSHSUM_BUFFER_BYTES), *pieces = malloc(piece_room), message[32];
  char identity[HUSHSUM_IDENTITY_BYTES], host[HUSHSUM_HOST_BYTES], topic[HUSHSUM_TOPIC_BYTES];
  uint16_t port;
  hushsum_refill refill;

  spoilt = image;
  if (!random_below(4)) {
    spoil(spoilt.bytes, random_below(2) ? 100 : RECORD_BYTES);
    if (!random_below(4)) memset(spoilt.bytes + AT_HOST, 'x', RECORD_BYTES - AT_HOST);
    put32(spoilt.bytes + RECORD_BYTES - 4, hushsum_crc(0, spoilt.bytes, RECORD_BYTES - 4));
  }
  const hushsum_flash flash = chip_with(spoilt.bytes, spoilt.length, 16384, 512, 8, random_below(2));
  chip_fails_one_in = random_below(4) ? 0 : 2000;
  spoilt = parcel;
  if (random_below(2)) spoil(spoilt.bytes, random_below(2) ? 80 : 400);
  if (!random_below(8)) put32(spoilt.bytes + 24, (uint32_t)(spoilt.length = 240 + random_below(600)));

  const bool started = hushsum_start(&device, &flash, &hushsum_fleet_layout, buffer, HUSHSUM_BUFFER_BYTES) == HUSHSUM_OK;
  unstarted += !started;
  hushsum_take_parcels(&device, &refill, &crypto, pieces, piece_room);
  for (uint32_t turn = 0; started && turn < 120; turn++) {
    const uint32_t choice = random_below(20), round = random_below(8) ? 1 + random_below(80) : edgy();
    const uint8_t *batch = round > 40 ? parcel.bytes + 12 : image.bytes + AT_BATCH;
    const hushsum_key key = (hushsum_key)(random_below(2) * random_below(3));
    if (turn == 0 || choice == 0) {
      if (hushsum_credentials(&device, key, identity, message) && hushsum_address(&device, key, host, &port) &&
          hushsum_topic(&device, HUSHSUM_DOWN, topic) && strlen(identity) + strlen(host) + strlen(topic) > 0)
        hushsum_connected(&device, key, now);
    } else if (choice == 1) now += random_below(2) ? random_below(5000) : edgy();
    else if (choice == 2) send_maybe_spoilt(message, compose(message, 31, parcel.bytes + 12, 2, (uint32_t)spoilt.length));
    else if (choice < 8) send_maybe_spoilt(message, compose(message, CODES[random_below(8)], batch, round, edgy()));
    obey();
  }
  free(buffer);
  free(pieces);
}

int board_read(uint8_t *bytes, size_t room, uint32_t timeout_ms) {
  (void)timeout_ms;
  if (wire.length == 0) return -1;
  const size_t count = room < wire.length ? room : wire.length;
  memcpy(bytes, wire.bytes, count);
  memmove(wire.bytes, wire.bytes + count, wire.length -= count);
  return (int)count;
}

bool board_write(const uint8_t *bytes, size_t length) {
  return bytes[length - 1] != 0xff;
}

static void read_packets(void) {
  static const uint8_t PACKETS[] = {0x32, 9, 0, 2, 'u', 'p', 0, 1, 1, 2, 3, 0x90, 3, 0, 1, 0, 0x30, 0x80, 9, 0, 1, 'x'};
  const uint8_t *payload;
  size_t length;
  memcpy(wire.bytes, PACKETS, sizeof PACKETS);
  wire.length = spoil(wire.bytes, sizeof PACKETS) + random_below(2) * 2000;
  for (mqtt_event event; (event = mqtt_wait(0, &payload, &length)) != MQTT_LOST;) {
    if (event != MQTT_MESSAGE) continue;
    memcpy(spoilt.bytes, payload, length);
    packets++;
  }
}

int main(int argc, char **argv) {
  expect(argc == 5, "all arguments are given");
  seed = (uint32_t)atol(argv[1]);
  load(&image, argv[3]);
  load(&parcel, argv[4]);
  for (long lives = atol(argv[2]); lives > 0; lives--) {
    live();
    read_packets();
  }
  printf("{\"masked\":%ld,\"unstarted\":%ld,\"packets\":%ld", masked, unstarted, packets);
  for (int i = 0; i <= HUSHSUM_REFUSED; i++) printf(",\"action %d\":%ld", i, actions[i]);
  for (int i = 0; i < 9; i++) printf(",\"reason %d\":%ld", i, reasons[i]);
  return puts("}") < 0;
}
