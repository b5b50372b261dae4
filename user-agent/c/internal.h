/* What the library's files share. Firmware includes hushsum.h alone. */
#ifndef HUSHSUM_INTERNAL_H
#define HUSHSUM_INTERNAL_H

#include <string.h>

#include "hushsum.h"

/* ---- message.c: docs/protocol.md, "Messages" ---- */

enum {
  OPEN = 1,
  REPORT = 2,
  VERDICT = 4,
  PASS = 5,
  ASK_NEXT = 6,
  NEXT = 7,
  PARCEL_ASK = 30,
  PARCEL_OFFER = 31,
  PARCEL_FETCH = 32,
  PARCEL_DATA = 33,
  PARCEL_REFUSED = 34
};
enum { BATCH_BYTES = 8 };

typedef struct {
  uint32_t code;
  const uint8_t *batch;
  uint32_t round; /* In a parcel's messages, the batch's sequence number. */
  uint32_t numbers[2];
  const uint8_t *bytes;
  uint32_t length;
} hushsum_message;

/* False unless the bytes are a whole message of a kind that a device is sent. */
bool hushsum_decode(const uint8_t *bytes, size_t length, hushsum_message *message);

/* Each writes at `at` and returns where it stopped. `more` is the number of items after the round. */
uint8_t *hushsum_put_heading(uint8_t *at, uint32_t code, const uint8_t *batch, uint32_t round, unsigned more);
uint8_t *hushsum_put_number(uint8_t *at, uint32_t number);
uint8_t *hushsum_put_length(uint8_t *at, uint32_t length);

/* ---- encode.c ---- */

/* Writes W, check symbol included. False if the reading is unusable. */
bool hushsum_encode(const hushsum_layout *layout, const hushsum_value *reading, uint32_t prime, uint32_t limb_base,
                    uint8_t *symbols);

/* ---- flash.c: docs/microcontrollers.md, "The image" ---- */

/* Offsets in a bank's record. The terms are those of a parcel, byte for byte. */
enum {
  AT_VERSION = 8,
  AT_SECTOR_SIZE = 12,
  AT_WRITE_UNIT = 16,
  AT_ORIGIN = 20,
  AT_BATCH = 24,
  AT_SEQUENCE = 32,
  AT_PADS_CRC = 36,
  AT_TERMS = 40,
  AT_FLAGS = AT_TERMS,
  AT_FIRST_ROUND = AT_TERMS + 4,
  AT_ROUNDS = AT_TERMS + 8,
  AT_PRIME = AT_TERMS + 12,
  AT_SYMBOLS = AT_TERMS + 16,
  AT_LIMB_BASE = AT_TERMS + 20,
  AT_DEADLINE = AT_TERMS + 28,
  AT_GRACE = AT_TERMS + 32,
  AT_PORT = AT_TERMS + 36,
  AT_LINK_KEY = AT_TERMS + 40,
  AT_DIGEST = AT_TERMS + 72,
  AT_HOST = AT_TERMS + 104,
  AT_FLEET = AT_TERMS + 204,
  AT_NAME = AT_FLEET + 64,
  RECORD_BYTES = 384
};
/* Offsets in the sector after the record, which holds the keys for refills. */
enum { AT_CHAIN = 0, AT_FETCH_KEY = 32, AT_FETCH_SINCE = 64, AT_CHAIN_SEQUENCE = 72, REFILL_KEYS_BYTES = 96 };
enum { FLAG_TAKEOVER = 1, FLAG_RECOVERY = 2, NAME_BYTES = 64, PADS_HEADER_BYTES = 44, MAX_UNIT = 32 };

uint32_t hushsum_crc(uint32_t crc, const uint8_t *bytes, size_t length);
/* Unlike memset, it is never optimised away. */
void hushsum_wipe(void *bytes, size_t length);

bool hushsum_read(const hushsum_flash *flash, uint32_t address, void *bytes, size_t length);
bool hushsum_read_word(const hushsum_flash *flash, uint32_t address, uint32_t *word);
/* Writes up to MAX_UNIT bytes, and reads them back. */
bool hushsum_program(const hushsum_flash *flash, uint32_t address, const uint8_t *bytes, size_t length);
/* Whether the last four of these bytes are the CRC-32 of the others. */
bool hushsum_is_sealed(const hushsum_flash *flash, uint32_t address, uint32_t length);

/* Where the parts of a bank lie. `index` counts rounds from the bank's first. */
uint32_t hushsum_half(const hushsum_flash *flash);
uint32_t hushsum_pad_at(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t index);
uint32_t hushsum_mark_at(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t index);
bool hushsum_fits(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t room);

/* Fills in the device's banks from flash, and erases a chain key that has been replaced. */
hushsum_status hushsum_load(hushsum_device *device);
/* The bank whose pad masks this round, or NULL. */
const hushsum_bank *hushsum_bank_of(const hushsum_device *device, uint32_t round);
bool hushsum_is_spent(const hushsum_device *device, uint32_t round);
/* Turns W into X, and spends the pad. Unless it returns HUSHSUM_OK, the symbols must not leave. */
hushsum_status hushsum_mask(const hushsum_device *device, const hushsum_bank *bank, uint32_t round, uint32_t prime,
                            uint8_t *symbols);
/* Erases what a report accepted in this round shows to be over. */
void hushsum_erase_passed(hushsum_device *device, uint32_t round);
bool hushsum_retire_older(hushsum_device *device);

/* ---- parcel.c: docs/parcels.md ---- */

/* The reasons for a refusal. SOUND is none. */
enum { DAMAGED, WRONG_SIZE, NOT_OURS, WRONG_KEY, REPLAYED, TOO_FAR_AHEAD, UNSUPPORTED, NO_ROOM, UNFIT, SOUND = 255 };
enum { HEAD_BYTES = 256, TAG_BYTES = 16, KEY_BYTES = 32 };

bool hushsum_has_refill_keys(const hushsum_device *device);
/* HKDF with no salt. */
bool hushsum_derive(const hushsum_refill *refill, const uint8_t *key, const char *info, uint8_t *output, size_t length);
/* The three stages of a parcel. Each returns SOUND, or the reason to refuse it. */
uint8_t hushsum_take_head(hushsum_device *device, const uint8_t *head);
uint8_t hushsum_take_piece(const hushsum_device *device, const uint8_t *sealed, uint32_t length);
uint8_t hushsum_install(hushsum_device *device);

/* ---- device.c ---- */

/* `device.NAME@BATCH`, with its zero byte. Returns the length of the part before the @, or 0 if the flash failed. */
size_t hushsum_put_identity(const hushsum_device *device, const uint8_t *batch, char *text);

static inline uint32_t get32(const uint8_t *at) {
  return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

static inline void put32(uint8_t *at, uint32_t word) {
  for (unsigned i = 0; i < 4; i++) at[i] = (uint8_t)(word >> 8 * i);
}

/* Both terms are below a prime that is below 2^31. */
static inline uint32_t add_mod(uint32_t a, uint32_t b, uint32_t prime) {
  return a + b - (a + b >= prime ? prime : 0);
}

/* Half of the clock's range counts as the past. */
static inline uint32_t ms_until(uint32_t moment, uint32_t now) {
  return moment - now > INT32_MAX ? 0 : moment - now;
}

static inline uint32_t lesser(uint32_t a, uint32_t b) {
  return a < b ? a : b;
}

static inline bool send_bytes(hushsum_step *step, const uint8_t *start, const uint8_t *end) {
  step->action = HUSHSUM_SEND;
  step->bytes = start;
  step->length = (size_t)(end - start);
  return true;
}

#endif
