/* From a reading to symbols, in exact integer arithmetic. See docs/protocol.md, "Encoding a reading". */
#include "internal.h"

/* 160 bits in two's complement, least significant word first. The square of a level can need 129. */
enum { WORDS = 5, CHANNEL_WORDS = 3 };
typedef uint32_t wide[WORDS];

typedef enum { UNUSABLE, WRITTEN, CLIPPED } outcome;

static bool is_negative(const wide x) {
  return x[WORDS - 1] >> 31;
}

static bool is_zero(const wide x) {
  return (x[0] | x[1] | x[2] | x[3] | x[4]) == 0;
}

/* x = x × factor + carry */
static void multiply(wide x, uint32_t factor, uint32_t carry) {
  for (unsigned i = 0; i < WORDS; i++) {
    const uint64_t product = (uint64_t)x[i] * factor + carry;
    x[i] = (uint32_t)product;
    carry = (uint32_t)(product >> 32);
  }
}

static void negate(wide x) {
  for (unsigned i = 0; i < WORDS; i++) x[i] = ~x[i];
  multiply(x, 1, 1);
}

/* Bit by bit, since a 64-bit division would pull in more code than this file has. The divisor is 2^31 at most. */
static uint32_t divide(wide x, uint32_t divisor) {
  uint32_t rest = 0;
  for (unsigned i = WORDS; i-- > 0;) {
    for (unsigned bit = 0; bit < 32; bit++) {
      rest = rest << 1 | x[i] >> 31;
      x[i] <<= 1;
      if (rest >= divisor) {
        rest -= divisor;
        x[i] |= 1;
      }
    }
  }
  return rest;
}

/* difference = x − y. The difference may be x itself. */
static void subtract(wide difference, const wide x, const uint32_t y[CHANNEL_WORDS]) {
  const uint32_t extension = y[CHANNEL_WORDS - 1] >> 31 ? UINT32_MAX : 0;
  uint32_t borrow = 0;
  for (unsigned i = 0; i < WORDS; i++) {
    const uint64_t word = (uint64_t)x[i] - (i < CHANNEL_WORDS ? y[i] : extension) - borrow;
    difference[i] = (uint32_t)word;
    borrow = (uint32_t)(word >> 63);
  }
}

/*
 * Sets `halves` to how many whole half steps the value is from zero, and returns whether anything is left over.
 * It stops growing at 2^128, which is outside every channel's range whatever the step.
 */
static bool count_halves(wide halves, const hushsum_channel *channel, const hushsum_value *value) {
  const uint64_t size = value->digits < 0 ? 0 - (uint64_t)value->digits : (uint64_t)value->digits;
  int32_t shift = (int32_t)value->exponent - channel->exponent;
  uint32_t rest = 0;
  memset(halves, 0, sizeof(wide));
  halves[0] = (uint32_t)size;
  halves[1] = (uint32_t)(size >> 32);
  multiply(halves, 2, 0);
  for (; shift > 0 && size > 0 && halves[WORDS - 1] == 0; shift--) multiply(halves, 10, 0);
  for (; shift < 0 && !is_zero(halves); shift++) rest |= divide(halves, 10);
  return (rest | divide(halves, channel->step)) != 0;
}

/* The last limb takes all that remains. */
static void put_limbs(uint8_t *at, wide x, unsigned limbs, uint32_t limb_base) {
  for (; limbs > 0; limbs--, at += 4) put32(at, limbs > 1 ? divide(x, limb_base) : x[0]);
}

static outcome put_number(uint8_t *symbols, const hushsum_channel *channel, const hushsum_value *value, uint32_t limb_base) {
  wide level, other;
  const bool inexact = count_halves(level, channel, value);
  /* A tie goes to the even multiple. */
  if (divide(level, 2) && (inexact || level[0] & 1)) multiply(level, 1, 1);
  if (value->digits < 0) negate(level);
  subtract(level, level, channel->lowest);
  subtract(other, level, channel->levels);
  const bool low = is_negative(level), high = !is_negative(other) && !is_zero(other);
  if (low || high) memset(level, 0, sizeof level);
  if (high) memcpy(level, channel->levels, sizeof channel->levels);

  memset(other, 0, sizeof other);
  for (unsigned i = 0; i < CHANNEL_WORDS; i++) {
    uint64_t carry = 0;
    for (unsigned j = 0; i + j < WORDS; j++) {
      carry = (uint64_t)level[i] * level[j] + other[i + j] + (uint32_t)(carry >> 32);
      other[i + j] = (uint32_t)carry;
    }
  }
  put_limbs(symbols + 4 * channel->value_at, level, channel->limbs, limb_base);
  put_limbs(symbols + 4 * channel->square_at, other, channel->square_limbs, limb_base);
  return low || high ? CLIPPED : WRITTEN;
}

static outcome put_bucket(uint8_t *at, const hushsum_channel *channel, const hushsum_value *value) {
  wide halves;
  /* Edges are even in halves. A value between two of them is made odd, so that it compares exactly. */
  const bool inexact = count_halves(halves, channel, value);
  const bool vast = (halves[1] >> 31 | halves[2] | halves[3] | halves[4]) != 0;
  int64_t place = vast ? INT64_MAX : (int64_t)((uint64_t)halves[1] << 32 | halves[0] | inexact);
  if (value->digits < 0) place = -place;
  size_t bucket = 0;
  while (bucket + 1 < channel->length && place >= 2 * channel->edges[bucket + 1]) bucket++;
  at[4 * bucket] = 1;
  return place < 2 * channel->edges[0] || place > 2 * channel->edges[channel->length] ? CLIPPED : WRITTEN;
}

static outcome put_choice(uint8_t *at, const hushsum_channel *channel, const hushsum_value *value) {
  const bool boolean = channel->type == HUSHSUM_BOOLEAN;
  if (value->exponent != 0 || value->digits < 0 || value->digits >= (boolean ? 2 : channel->length)) return UNUSABLE;
  if (boolean) at[0] = (uint8_t)value->digits;
  else at[4 * (size_t)value->digits] = 1;
  return WRITTEN;
}

static bool put_channel(uint8_t *symbols, const hushsum_channel *channel, const hushsum_value *value, uint32_t limb_base) {
  uint8_t *at = symbols + 4 * channel->value_at;
  if (!value->present) return channel->optional;
  if (channel->optional) symbols[4 * channel->present_at] = 1;
  const outcome result = channel->type == HUSHSUM_NUMBER      ? put_number(symbols, channel, value, limb_base)
                         : channel->type == HUSHSUM_HISTOGRAM ? put_bucket(at, channel, value)
                                                              : put_choice(at, channel, value);
  if (result != CLIPPED || !channel->clip) return result == WRITTEN;
  symbols[4 * channel->clipped_at] = 1;
  return true;
}

bool hushsum_encode(const hushsum_layout *layout, const hushsum_value *reading, uint32_t prime, uint32_t limb_base,
                    uint8_t *symbols) {
  const size_t last = layout->symbols - 1u;
  memset(symbols, 0, 4 * (last + 1));
  for (size_t i = 0; i < layout->channel_count; i++) {
    if (!put_channel(symbols, &layout->channels[i], &reading[i], limb_base)) return false;
  }
  /* W[j] is in j + 1 of the sums from some place to the end, so Σ (j + 2)·W[j] needs no multiplication. */
  uint32_t tail = 0, check = 1;
  for (size_t j = last; j-- > 0;) {
    tail = add_mod(tail, get32(symbols + 4 * j), prime);
    check = add_mod(check, tail, prime);
  }
  put32(symbols + 4 * last, add_mod(check, tail, prime));
  return true;
}
