/*
 * Pads on raw flash. Each half of the region is a bank, which holds one batch in four parts that share no sector:
 *
 *   record   who the device is, and the batch's terms. A bank counts only while this passes its CRC
 *   keys     for refills. They are erased as soon as a newer bank counts
 *   pads     one for each round, with the CRC that it has in pads.bin, filled to whole write units
 *   marks    one write unit for each round. Unless it reads as erased, the round is spent
 *
 * Invariant 1, that a pad masks one value, rests on two orders. A mark is written and read back before its report can
 * leave. And marks are erased only after their record, since a torn erasure could clear a mark and spare its pad.
 */
#include "internal.h"

/* Skipped pads are erased once this many later rounds are spent, so a few absurd round numbers burn no others. */
enum { TRUSTED_ROUNDS = 8, VERSION = 1 };

static const uint8_t ZEROS[MAX_UNIT] = {0};

uint32_t hushsum_crc(uint32_t crc, const uint8_t *bytes, size_t length) {
  crc = ~crc;
  while (length-- > 0) {
    crc ^= *bytes++;
    for (unsigned bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (0xedb88320u & (0u - (crc & 1)));
  }
  return ~crc;
}

void hushsum_wipe(void *bytes, size_t length) {
  for (volatile uint8_t *at = bytes; length > 0; length--) *at++ = 0;
}

bool hushsum_read(const hushsum_flash *flash, uint32_t address, void *bytes, size_t length) {
  return flash->read(flash->context, address, bytes, length);
}

bool hushsum_read_word(const hushsum_flash *flash, uint32_t address, uint32_t *word) {
  uint8_t bytes[4] = {0};
  const bool read = hushsum_read(flash, address, bytes, sizeof bytes);
  *word = get32(bytes);
  hushsum_wipe(bytes, sizeof bytes);
  return read;
}

bool hushsum_program(const hushsum_flash *flash, uint32_t address, const uint8_t *bytes, size_t length) {
  uint8_t found[MAX_UNIT];
  const bool sound = flash->write(flash->context, address, bytes, length) && hushsum_read(flash, address, found, length) &&
                     memcmp(found, bytes, length) == 0;
  hushsum_wipe(found, length);
  return sound;
}

/* What cannot be read is not blank, so a torn mark counts as a mark. */
static bool is_blank(const hushsum_flash *flash, uint32_t address, uint32_t length) {
  uint8_t bytes[MAX_UNIT];
  bool blank = true;
  for (uint32_t at = 0; blank && at < length; at += MAX_UNIT) {
    const uint32_t count = lesser(length - at, MAX_UNIT);
    blank = hushsum_read(flash, address + at, bytes, count);
    for (uint32_t i = 0; blank && i < count; i++) blank = bytes[i] == 0xff;
  }
  hushsum_wipe(bytes, sizeof bytes);
  return blank;
}

static bool crc_of(const hushsum_flash *flash, uint32_t address, uint32_t length, uint32_t *crc) {
  uint8_t bytes[4];
  *crc = 0;
  for (uint32_t at = 0; at < length; at += sizeof bytes) {
    if (!hushsum_read(flash, address + at, bytes, sizeof bytes)) return false;
    *crc = hushsum_crc(*crc, bytes, sizeof bytes);
  }
  return true;
}

bool hushsum_is_sealed(const hushsum_flash *flash, uint32_t address, uint32_t length) {
  uint32_t crc, stored;
  return crc_of(flash, address, length - 4, &crc) && hushsum_read_word(flash, address + length - 4, &stored) &&
         crc == stored;
}

/* Erases the sectors from `start` up to `end` that hold anything, lowest first. */
static bool clear(const hushsum_flash *flash, uint32_t start, uint32_t end) {
  const uint32_t sector = flash->sector_size;
  for (; start < end; start += sector) {
    if (is_blank(flash, start, sector)) continue;
    if (!flash->erase(flash->context, start) || !is_blank(flash, start, sector)) return false;
  }
  return true;
}

static uint32_t round_up(uint32_t bytes, uint32_t power_of_two) {
  return (bytes + power_of_two - 1) & (0 - power_of_two);
}

static uint32_t slot_bytes(const hushsum_flash *flash, const hushsum_bank *bank) {
  return round_up(4u * bank->symbols + 4, flash->write_unit);
}

uint32_t hushsum_half(const hushsum_flash *flash) {
  return flash->size / 2 & (0 - flash->sector_size);
}

uint32_t hushsum_pad_at(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t index) {
  return bank->base + 2 * flash->sector_size + index * slot_bytes(flash, bank);
}

uint32_t hushsum_mark_at(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t index) {
  return round_up(hushsum_pad_at(flash, bank, bank->rounds), flash->sector_size) + index * flash->write_unit;
}

/* The first test keeps the second from overflowing. */
bool hushsum_fits(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t room) {
  return bank->rounds <= room / (slot_bytes(flash, bank) + flash->write_unit) &&
         hushsum_mark_at(flash, bank, bank->rounds) - bank->base <= room;
}

static hushsum_status load_bank(const hushsum_flash *flash, uint32_t base, hushsum_bank *bank, uint32_t *origin) {
  uint8_t head[AT_LIMB_BASE];
  uint32_t port;
  memset(bank, 0, sizeof *bank);
  bank->base = base;
  if (!hushsum_is_sealed(flash, base, RECORD_BYTES) || !hushsum_read(flash, base, head, sizeof head)) return HUSHSUM_NO_IMAGE;
  if (memcmp(head, "HUSHFLSH", 8) != 0 || get32(head + AT_VERSION) != VERSION) return HUSHSUM_NO_IMAGE;
  bank->first_round = get32(head + AT_FIRST_ROUND);
  bank->rounds = get32(head + AT_ROUNDS);
  bank->symbols = (uint16_t)get32(head + AT_SYMBOLS);
  bank->takeover = head[AT_FLAGS] & FLAG_TAKEOVER;
  memcpy(bank->batch, head + AT_BATCH, BATCH_BYTES);
  if (get32(head + AT_SECTOR_SIZE) != flash->sector_size || get32(head + AT_WRITE_UNIT) != flash->write_unit ||
      !hushsum_fits(flash, bank, flash->size - base))
    return HUSHSUM_WRONG_FLASH;
  if (!crc_of(flash, base + AT_HOST, HUSHSUM_HOST_BYTES, &bank->place) || !hushsum_read_word(flash, base + AT_PORT, &port))
    return HUSHSUM_FLASH_FAILED;
  bank->place += port;
  bank->sequence = get32(head + AT_SEQUENCE);
  *origin = get32(head + AT_ORIGIN);
  return HUSHSUM_OK;
}

hushsum_status hushsum_load(hushsum_device *device) {
  const hushsum_flash *flash = device->flash;
  const uint32_t half = hushsum_half(flash), sector = flash->sector_size;
  hushsum_bank *newest = &device->newest, *older = &device->older;
  uint32_t first_origin = 0, second_origin = 0;
  const bool unit_is_sound = flash->write_unit - 1u < MAX_UNIT && (flash->write_unit & (flash->write_unit - 1)) == 0;
  if (!unit_is_sound || sector < 512 || (sector & (sector - 1)) != 0 || flash->size % sector != 0 ||
      flash->size / sector < 4 || flash->size > INT32_MAX)
    return HUSHSUM_WRONG_FLASH;

  const hushsum_status first = load_bank(flash, 0, newest, &first_origin);
  load_bank(flash, half, older, &second_origin);
  if (first != HUSHSUM_OK && (first != HUSHSUM_NO_IMAGE || older->sequence == 0)) return first;
  /* A batch that reaches into the second half has the region to itself. */
  if (first == HUSHSUM_OK && !hushsum_fits(flash, newest, half)) {
    older->sequence = 0;
    return HUSHSUM_OK;
  }
  /* An image always goes to the first half, so a second half of another origin is left over from an earlier life. */
  if (first == HUSHSUM_OK && first_origin != second_origin) older->sequence = 0;
  if (older->sequence > newest->sequence) {
    const hushsum_bank other = *newest;
    *newest = *older;
    *older = other;
  }
  /*
   * An older chain key could install the newest batch a second time, with fresh marks. So it goes before any pad is used,
   * even when its record cannot be read just now.
   */
  const uint32_t keys = older->base + sector;
  uint32_t sequence;
  if (older->sequence == 0 && hushsum_read_word(flash, keys + AT_CHAIN_SEQUENCE, &sequence) && sequence >= newest->sequence)
    return HUSHSUM_OK;
  return clear(flash, keys, keys + sector) ? HUSHSUM_OK : HUSHSUM_FLASH_FAILED;
}

static bool holds(const hushsum_bank *bank, uint32_t round) {
  return bank->sequence != 0 && round >= bank->first_round && round - bank->first_round < bank->rounds;
}

const hushsum_bank *hushsum_bank_of(const hushsum_device *device, uint32_t round) {
  const hushsum_bank *bank = round >= device->newest.first_round ? &device->newest : &device->older;
  return holds(bank, round) ? bank : NULL;
}

static bool is_marked(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t round) {
  return holds(bank, round) && !is_blank(flash, hushsum_mark_at(flash, bank, round - bank->first_round), flash->write_unit);
}

static bool mark(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t round) {
  return hushsum_program(flash, hushsum_mark_at(flash, bank, round - bank->first_round), ZEROS, flash->write_unit);
}

/* A round number is used once, even where two batches hold it. */
bool hushsum_is_spent(const hushsum_device *device, uint32_t round) {
  return is_marked(device->flash, &device->newest, round) || is_marked(device->flash, &device->older, round);
}

hushsum_status hushsum_mask(const hushsum_device *device, const hushsum_bank *bank, uint32_t round, uint32_t prime,
                            uint8_t *symbols) {
  const hushsum_flash *flash = device->flash;
  const uint32_t index = round - bank->first_round, length = 4u * bank->symbols, slot = slot_bytes(flash, bank);
  const uint32_t pad = hushsum_pad_at(flash, bank, index);
  uint32_t crc, stored, any = 0;
  uint8_t bytes[4];
  bool sound = !hushsum_is_spent(device, round) && hushsum_read_word(flash, bank->base + AT_PADS_CRC, &crc);
  if (!sound) return HUSHSUM_BAD_PAD;

  /* The pad is read once, so the bytes that pass the CRC are the bytes that mask. */
  crc += PADS_HEADER_BYTES + index * (length + 4);
  for (uint32_t at = 0; sound && at < length; at += 4) {
    sound = hushsum_read(flash, pad + at, bytes, 4) && get32(bytes) < prime;
    crc = hushsum_crc(crc, bytes, 4);
    any |= get32(bytes);
    put32(symbols + at, add_mod(get32(symbols + at), get32(bytes), prime));
  }
  hushsum_wipe(bytes, sizeof bytes);
  /* A zeroed pad whose CRC happened to be zero would send the reading in the clear. */
  if (!sound || !hushsum_read_word(flash, pad + length, &stored) || stored != crc || (any | stored) == 0)
    return HUSHSUM_BAD_PAD;

  if (!mark(flash, bank, round)) return HUSHSUM_FLASH_FAILED;
  for (uint32_t at = 0; flash->can_overwrite && at < slot; at += MAX_UNIT) {
    if (!hushsum_program(flash, pad + at, ZEROS, lesser(slot - at, MAX_UNIT))) return HUSHSUM_FLASH_FAILED;
  }
  return HUSHSUM_OK;
}

/* The record goes last, so that the work is taken up again after a power cut. Marks stay until the bank is refilled. */
bool hushsum_retire_older(hushsum_device *device) {
  const hushsum_flash *flash = device->flash;
  hushsum_bank *older = &device->older;
  const hushsum_bank *newest = &device->newest;
  if (older->sequence == 0) return true;
  for (uint32_t index = 0; index < older->rounds; index++) {
    const uint32_t round = older->first_round + index;
    if (!holds(newest, round) || !is_marked(flash, older, round) || is_marked(flash, newest, round)) continue;
    if (!mark(flash, newest, round)) return false;
  }
  if (!clear(flash, older->base + flash->sector_size, hushsum_mark_at(flash, older, 0))) return false;
  older->sequence = 0;
  return clear(flash, older->base, older->base + flash->sector_size);
}

/* Counts `wanted` down for each spent round from `index` downwards. At 0, erases the sectors wholly below that round. */
static unsigned erase_behind(const hushsum_flash *flash, const hushsum_bank *bank, uint32_t index, unsigned wanted) {
  const uint32_t sector = flash->sector_size;
  while (!is_marked(flash, bank, bank->first_round + index) || --wanted > 0) {
    if (index-- == 0) return wanted;
  }
  const uint32_t end = hushsum_pad_at(flash, bank, index) & (0 - sector);
  uint32_t start = end;
  /* Sectors go lowest first, so all below a blank one are blank. */
  while (start > hushsum_pad_at(flash, bank, 0) && !is_blank(flash, start - sector, sector)) start -= sector;
  clear(flash, start, end);
  return 0;
}

void hushsum_erase_passed(hushsum_device *device, uint32_t round) {
  const hushsum_bank *bank = hushsum_bank_of(device, round), *older = &device->older;
  if (!bank) return;
  const unsigned wanted = erase_behind(device->flash, bank, round - bank->first_round, TRUSTED_ROUNDS);
  if (bank == older || older->sequence == 0) return;
  /* Once a takeover has begun, a thief who holds the older pads must not get a reading masked with one. */
  if (wanted == 0 || bank->takeover) hushsum_retire_older(device);
  else erase_behind(device->flash, older, older->rounds - 1, wanted);
}
