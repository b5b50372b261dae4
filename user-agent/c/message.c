/* The part of CBOR that messages use: one array of 32-bit integers and byte strings. See docs/protocol.md, "Messages". */
#include "internal.h"

enum { NUMBER = 0x00, STRING = 0x40, ARRAY = 0x80, REPORT_PROGRESS = 3 };

typedef struct {
  const uint8_t *at;
  size_t left;
} reader;

static bool take(reader *from, unsigned kind, uint32_t *value) {
  if (from->left == 0 || (*from->at & 0xe0u) != kind) return false;
  const unsigned small = *from->at++ & 0x1fu;
  from->left--;
  if (small > 26) return false;
  size_t size = small < 24 ? 0 : 1u << (small - 24);
  if (size > from->left) return false;
  from->left -= size;
  for (*value = size ? 0 : small; size > 0; size--) *value = *value << 8 | *from->at++;
  return true;
}

static bool take_string(reader *from, const uint8_t **bytes, uint32_t *length) {
  if (!take(from, STRING, length) || *length > from->left) return false;
  *bytes = from->at;
  from->at += *length;
  from->left -= *length;
  return true;
}

bool hushsum_decode(const uint8_t *bytes, size_t length, hushsum_message *message) {
  if (length == 0) return false;
  reader from = {bytes + 1, length - 1};
  uint32_t batch_bytes;
  if (!take(&from, NUMBER, &message->code) || !take_string(&from, &message->batch, &batch_bytes)) return false;
  if (batch_bytes != BATCH_BYTES || !take(&from, NUMBER, &message->round)) return false;
  if (!take(&from, NUMBER, &message->numbers[0])) return false;
  switch (message->code) {
    case OPEN:
    case REPORT_PROGRESS:
    case VERDICT:
    case NEXT:
    case PARCEL_OFFER:
      return bytes[0] == ARRAY + 4 && from.left == 0;
    case PARCEL_DATA:
      return bytes[0] == ARRAY + 6 && take(&from, NUMBER, &message->numbers[1]) &&
             take_string(&from, &message->bytes, &message->length) && from.left == 0;
    default:
      return false;
  }
}

uint8_t *hushsum_put_number(uint8_t *at, uint32_t number) {
  unsigned size = number < 24 ? 0 : number <= 0xff ? 1 : number <= 0xffff ? 2 : 4;
  *at++ = (uint8_t)(size ? 24 + size / 2 : number);
  while (size-- > 0) *at++ = (uint8_t)(number >> 8 * size);
  return at;
}

uint8_t *hushsum_put_length(uint8_t *at, uint32_t length) {
  uint8_t *end = hushsum_put_number(at, length);
  *at |= STRING;
  return end;
}

uint8_t *hushsum_put_heading(uint8_t *at, uint32_t code, const uint8_t *batch, uint32_t round, unsigned more) {
  *at = (uint8_t)(ARRAY + 3 + more);
  at = hushsum_put_length(hushsum_put_number(at + 1, code), BATCH_BYTES);
  memcpy(at, batch, BATCH_BYTES);
  return hushsum_put_number(at + BATCH_BYTES, round);
}
