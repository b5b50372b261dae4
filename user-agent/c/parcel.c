/* Opens a parcel piece by piece, and writes its batch to the bank that is free. See docs/parcels.md, "A device's rules". */
#include "internal.h"

enum { HEADER_BYTES = 36, ENTRY_BYTES = 32, SMALL_PIECE = 240, LARGE_PIECE = 16368, MAX_CHAIN_STEPS = 4096 };

static uint32_t term(const hushsum_refill *refill, uint32_t field) {
  return get32(refill->terms + (field - AT_TERMS));
}

bool hushsum_derive(const hushsum_refill *refill, const uint8_t *key, const char *info, uint8_t *output, size_t length) {
  return refill->crypto->hkdf(refill->crypto->context, key, NULL, 0, (const uint8_t *)info, strlen(info), output, length);
}

static bool step_chain(hushsum_refill *refill) {
  uint8_t next[KEY_BYTES] = {0};
  const bool derived = hushsum_derive(refill, refill->chain, "next", next, KEY_BYTES);
  memcpy(refill->chain, next, KEY_BYTES);
  hushsum_wipe(next, KEY_BYTES);
  return derived;
}

static bool open_piece(hushsum_refill *refill, const uint8_t *header, const uint8_t *sealed, uint32_t length, uint8_t *plain) {
  uint8_t nonce[12] = {0};
  put32(nonce, refill->piece++);
  nonce[4] = !header && refill->offset + length == refill->size;
  return length > TAG_BYTES && refill->crypto->decrypt(refill->crypto->context, refill->key, nonce, header,
                                                       header ? HEADER_BYTES : 0, sealed, length - TAG_BYTES, plain);
}

/* Erased keys read as all ones, which anybody could seal a parcel with. Their CRC tells them from real ones. */
bool hushsum_has_refill_keys(const hushsum_device *device) {
  return hushsum_is_sealed(device->flash, device->newest.base + device->flash->sector_size, REFILL_KEYS_BYTES);
}

/* Derives the parcel's key, opens the terms with it, and leaves the chain at c[t]. */
static uint8_t open_head(const hushsum_device *device, const uint8_t *head) {
  hushsum_refill *refill = device->refill;
  const uint32_t sequence = get32(head + 20), ours = device->newest.sequence;
  char info[7 + HUSHSUM_IDENTITY_BYTES] = "parcel ";
  const size_t node_length = hushsum_put_identity(device, head + 12, info + 7);
  if (memcmp(head, "HUSHPRCL", 8) != 0) return DAMAGED;
  if (get32(head + 8) != 1) return UNSUPPORTED;
  if (get32(head + 32) != hushsum_crc(0, (const uint8_t *)info + 7, node_length)) return NOT_OURS;
  if (sequence <= ours) return REPLAYED;
  if (sequence - ours > MAX_CHAIN_STEPS) return TOO_FAR_AHEAD;

  const uint32_t keys = device->newest.base + device->flash->sector_size;
  bool sound = hushsum_has_refill_keys(device) && hushsum_read(device->flash, keys + AT_CHAIN, refill->chain, KEY_BYTES);
  for (uint32_t number = ours + 1; sound && number < sequence; number++) sound = step_chain(refill);
  refill->piece = 0;
  if (!sound ||
      !refill->crypto->hkdf(refill->crypto->context, refill->chain, head + 12, BATCH_BYTES, (const uint8_t *)info,
                            7 + node_length, refill->key, KEY_BYTES) ||
      !open_piece(refill, head, head + HEADER_BYTES, HEAD_BYTES - HEADER_BYTES, refill->terms) || !step_chain(refill))
    return WRONG_KEY;
  if (get32(head + 24) != refill->size) return WRONG_SIZE;
  if (sequence != refill->bank.sequence || memcmp(head + 12, refill->bank.batch, BATCH_BYTES) != 0) return DAMAGED;
  refill->piece_bytes = get32(head + 28);
  return SOUND;
}

static bool terms_are_usable(const hushsum_device *device) {
  const hushsum_refill *refill = device->refill;
  const uint32_t first = term(refill, AT_FIRST_ROUND), prime = term(refill, AT_PRIME), base = term(refill, AT_LIMB_BASE);
  return (refill->piece_bytes == SMALL_PIECE || refill->piece_bytes == LARGE_PIECE) &&
         refill->piece_bytes + TAG_BYTES <= refill->buffer_size && refill->size > HEAD_BYTES &&
         term(refill, AT_FLAGS) <= (FLAG_TAKEOVER | FLAG_RECOVERY) && first > 0 &&
         term(refill, AT_ROUNDS) - 1 < UINT32_MAX - first && prime <= INT32_MAX && base >= 2 && base <= prime &&
         term(refill, AT_SYMBOLS) == device->layout->symbols &&
         memcmp(refill->terms + (AT_DIGEST - AT_TERMS), device->layout->digest, sizeof device->layout->digest) == 0;
}

/* The older batch gives way when it is over: a later one's round was heard, no link key works, or a takeover voids it. */
static bool older_can_go(const hushsum_device *device) {
  return device->older.sequence == 0 || device->refill->bank.takeover || device->link_sequence == 0 ||
         (device->heard_round >= device->newest.first_round && device->heard_sequence != device->older.sequence);
}

uint8_t hushsum_take_head(hushsum_device *device, const uint8_t *head) {
  const hushsum_flash *flash = device->flash;
  hushsum_refill *refill = device->refill;
  hushsum_bank *bank = &refill->bank;
  const uint32_t half = hushsum_half(flash);
  const uint8_t reason = open_head(device, head);
  if (reason != SOUND) return reason;
  if (!terms_are_usable(device)) return UNSUPPORTED;

  bank->base = device->newest.base == 0 ? half : 0;
  bank->first_round = term(refill, AT_FIRST_ROUND);
  bank->rounds = term(refill, AT_ROUNDS);
  bank->symbols = device->layout->symbols;
  /* It would void the device's keys, and leave it none. */
  if (refill->terms[0] & FLAG_TAKEOVER && bank->first_round + (bank->rounds - 1) <= device->heard_round) return UNFIT;
  /* A batch that was missed may have been a takeover. */
  if (bank->sequence != device->newest.sequence + 1) refill->terms[0] |= FLAG_TAKEOVER;
  bank->takeover = refill->terms[0] & FLAG_TAKEOVER;
  if (!hushsum_fits(flash, bank, half) || !hushsum_fits(flash, &device->newest, half) || !older_can_go(device)) return NO_ROOM;

  refill->pad_bytes = refill->filled = 0;
  refill->write_at = hushsum_pad_at(flash, bank, 0);
  /* The record is erased even if it reads as blank: nothing else in the bank may change while it could ever count again. */
  return hushsum_retire_older(device) && flash->erase(flash->context, bank->base) ? SOUND : NO_ROOM;
}

/* Adds a byte at `write_at`. Each sector is erased as it is entered, which spreads the waiting over the transfer. */
static bool append(const hushsum_flash *flash, hushsum_refill *refill, uint8_t byte) {
  refill->unit[refill->filled++] = byte;
  if (refill->filled < MAX_UNIT) return true;
  const uint32_t at = refill->write_at;
  refill->filled = 0;
  refill->write_at += MAX_UNIT;
  return (at % flash->sector_size != 0 || flash->erase(flash->context, at)) && hushsum_program(flash, at, refill->unit, MAX_UNIT);
}

static bool fill_to(const hushsum_flash *flash, hushsum_refill *refill, uint32_t multiple) {
  while (refill->filled % multiple != 0) {
    if (!append(flash, refill, 0)) return false;
  }
  return true;
}

static uint32_t block_bytes(const hushsum_bank *bank) {
  return 4u * bank->symbols + 4;
}

/* All that comes before the pads follows from the terms: the entry of pads.bin, and its header. */
static void expected_start(const hushsum_device *device, uint8_t start[ENTRY_BYTES + PADS_HEADER_BYTES]) {
  const hushsum_bank *bank = &device->refill->bank;
  uint8_t *header = start + ENTRY_BYTES;
  char identity[HUSHSUM_IDENTITY_BYTES] = "";
  hushsum_put_identity(device, bank->batch, identity);
  memset(start, 0, ENTRY_BYTES);
  memcpy(start, "pads.bin", 8);
  put32(start + ENTRY_BYTES - 4, PADS_HEADER_BYTES + bank->rounds * block_bytes(bank));
  memcpy(header, "HUSHKEYS", 8);
  put32(header + 8, 1);
  memcpy(header + 12, bank->batch, BATCH_BYTES);
  put32(header + 20, hushsum_crc(0, (const uint8_t *)identity, strlen(identity)));
  put32(header + 24, bank->first_round);
  put32(header + 28, bank->rounds);
  put32(header + 32, bank->symbols);
  put32(header + 36, 1);
  put32(header + 40, hushsum_crc(0, header, 40));
}

uint8_t hushsum_take_piece(const hushsum_device *device, const uint8_t *sealed, uint32_t length) {
  hushsum_refill *refill = device->refill;
  const uint32_t block = block_bytes(&refill->bank);
  uint32_t at = 0;
  if (!open_piece(refill, NULL, sealed, length, refill->buffer)) return DAMAGED;
  length -= TAG_BYTES;
  if (refill->offset == HEAD_BYTES) {
    uint8_t start[ENTRY_BYTES + PADS_HEADER_BYTES];
    expected_start(device, start);
    if (length < sizeof start || memcmp(refill->buffer, start, sizeof start) != 0) return UNSUPPORTED;
    refill->pads_crc = get32(start + sizeof start - 4);
    at = sizeof start;
  }
  for (; at < length && refill->pad_bytes < refill->bank.rounds * block; at++) {
    if (!append(device->flash, refill, refill->buffer[at])) return NO_ROOM;
    if (++refill->pad_bytes % block == 0 && !fill_to(device->flash, refill, device->flash->write_unit)) return NO_ROOM;
  }
  return SOUND;
}

typedef struct {
  uint32_t at, length;
  const uint8_t *bytes;
} change;

/* Copies a part of the newest bank, with changes and a fresh CRC. The part is `offset` bytes into either bank. */
static bool copy_sealed(const hushsum_device *device, uint32_t offset, uint32_t length, const change *changes, size_t count) {
  hushsum_refill *refill = device->refill;
  const uint32_t source = device->newest.base + offset;
  uint32_t crc = 0;
  uint8_t byte;
  bool sound = hushsum_is_sealed(device->flash, source, length);
  refill->write_at = refill->bank.base + offset;
  for (uint32_t at = 0; sound && at < length - 4; at++) {
    sound = hushsum_read(device->flash, source + at, &byte, 1);
    for (size_t i = 0; i < count; i++) {
      if (at - changes[i].at < changes[i].length) byte = changes[i].bytes[at - changes[i].at];
    }
    crc = hushsum_crc(crc, &byte, 1);
    sound = sound && append(device->flash, refill, byte);
  }
  for (unsigned i = 0; sound && i < 4; i++) sound = append(device->flash, refill, (uint8_t)(crc >> 8 * i));
  return sound;
}

/* The record's last write installs the batch, its number and its chain key in one step. */
uint8_t hushsum_install(hushsum_device *device) {
  const hushsum_flash *flash = device->flash;
  hushsum_refill *refill = device->refill;
  const hushsum_bank *bank = &refill->bank;
  uint8_t numbers[8];
  put32(numbers, bank->sequence);
  put32(numbers + 4, refill->pads_crc);
  const change keys[] = {{AT_CHAIN, KEY_BYTES, refill->chain}, {AT_CHAIN_SEQUENCE, 4, numbers}};
  const change record[] = {
    {AT_BATCH, BATCH_BYTES, bank->batch},
    {AT_SEQUENCE, sizeof numbers, numbers},
    {AT_TERMS, sizeof refill->terms, refill->terms},
  };
  if (refill->pad_bytes != bank->rounds * block_bytes(bank)) return UNSUPPORTED;
  bool sound = fill_to(flash, refill, MAX_UNIT);
  const uint32_t end = hushsum_mark_at(flash, bank, bank->rounds);
  for (uint32_t at = hushsum_mark_at(flash, bank, 0); sound && at < end; at += flash->sector_size)
    sound = flash->erase(flash->context, at);
  sound = sound && copy_sealed(device, flash->sector_size, REFILL_KEYS_BYTES, keys, 2) &&
          copy_sealed(device, 0, RECORD_BYTES, record, 3);
  const hushsum_bank before = device->newest;
  if (sound && hushsum_load(device) == HUSHSUM_OK && device->newest.sequence == bank->sequence) return SOUND;
  /* The record may be whole all the same. Its pads stay unused until a start has erased the older chain key. */
  device->newest = before;
  device->older.sequence = 0;
  return NO_ROOM;
}
