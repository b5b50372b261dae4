#include "parent.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

hushsum_device device;
/* Close to the wrap of the clock, so that every test crosses it. */
uint32_t now = UINT32_MAX - 1000;

void load(blob *into, const char *path) {
  FILE *file = fopen(path, "rb");
  expect(file != NULL, "the file exists");
  into->length = fread(into->bytes, 1, sizeof into->bytes, file);
  fclose(file);
}

static uint32_t take(const uint8_t **at) {
  const uint32_t small = *(*at)++ & 31u;
  uint32_t value = small < 24 ? small : 0;
  for (int size = small < 24 ? 0 : 1 << (small - 24); size > 0; size--) value = value << 8 | *(*at)++;
  return value;
}

sent parse(const hushsum_step *step) {
  const uint8_t *at = step->bytes;
  const uint32_t items = take(&at);
  sent message = {take(&at), {0}, NULL, NULL};
  expect(items >= 3 && items <= 6 && *at == 0x48, "a message is an array with a batch id");
  message.batch = at + 1;
  at += 9;
  for (uint32_t i = 0; i < items - 2; i++) {
    const bool string = *at >> 5 == 2;
    message.numbers[i] = take(&at);
    if (!string) continue;
    message.string = at;
    at += message.numbers[i];
  }
  expect(at == step->bytes + step->length, "a message ends with its last item");
  return message;
}

static uint8_t *put(uint8_t *at, uint8_t kind, uint32_t number) {
  *at++ = kind | 26;
  for (int shift = 24; shift >= 0; shift -= 8) *at++ = (uint8_t)(number >> shift);
  return at;
}

size_t compose(uint8_t *message, uint8_t code, const uint8_t *batch, uint32_t round, uint32_t number) {
  memcpy(message, (uint8_t[]){0x84, 24, code, 0x48}, 4);
  memcpy(message + 4, batch, 8);
  return (size_t)(put(put(message + 12, 0, round), 0, number) - message);
}

size_t compose_data(uint8_t *message, const sent *fetch, const blob *parcel) {
  const uint32_t offset = fetch->numbers[2], left = offset < parcel->length ? (uint32_t)parcel->length - offset : 0;
  const uint32_t length = fetch->numbers[3] < left ? fetch->numbers[3] : left;
  uint8_t *at = put(put(message + compose(message, 33, fetch->batch, fetch->numbers[0], 0), 0, offset), 0x40, length);
  message[0] = 0x86;
  if (length > 0) memcpy(at, parcel->bytes + offset, length);
  return (size_t)(at + length - message);
}

void deliver(const uint8_t *message, size_t length) {
  /* Static, so that it is freed even when a power cut jumps out of the library. */
  static uint8_t *copy;
  free(copy);
  copy = malloc(length);
  expect(copy != NULL, "there is memory");
  memcpy(copy, message, length);
  hushsum_receive(&device, copy, length, now);
}

void tell(uint8_t code, const uint8_t *batch, uint32_t round, uint32_t number) {
  uint8_t message[32] = {0};
  deliver(message, compose(message, code, batch, round, number));
}

hushsum_step serve(const blob *parcel) {
  static uint8_t data[CHIP_BYTES + 32];
  const uint8_t *head = parcel->bytes;
  tell(31, head + 12, head[20] | (uint32_t)head[21] << 8 | (uint32_t)head[22] << 16, (uint32_t)parcel->length);
  for (;;) {
    const hushsum_step step = hushsum_next(&device, now);
    if (step.action == HUSHSUM_VERDICT) continue;
    if (step.action != HUSHSUM_SEND) return step;
    const sent message = parse(&step);
    if (message.code == 32) deliver(data, compose_data(data, &message, parcel));
  }
}
