#include "chip.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

chip_contents chip;
long chip_operations, chip_erasures, chip_cut_at = -1;
tear chip_tear;
jmp_buf chip_power_cut;
uint32_t chip_fails_one_in, chip_stuck_at = UINT32_MAX, seed = 1;

static hushsum_flash shape;

uint32_t random_below(uint32_t bound) {
  seed ^= seed << 13;
  seed ^= seed >> 17;
  seed ^= seed << 5;
  return seed % bound;
}

void expect(bool holds, const char *what) {
  if (holds) return;
  fprintf(stderr, "Expected that %s (cut at %ld, tear %d).\n", what, chip_cut_at, (int)chip_tear);
  exit(1);
}

static bool fails(void) {
  return chip_fails_one_in > 0 && random_below(chip_fails_one_in) == 0;
}

static bool chip_read(void *context, uint32_t address, uint8_t *bytes, size_t length) {
  (void)context;
  expect(address <= shape.size && length <= shape.size - address, "reads stay in the region");
  memcpy(bytes, chip.cells + address, length);
  return !memchr(chip.faulty + address, 1, length) && !fails();
}

/* Writes `bytes`, or erases if there are none. */
static void change(uint32_t address, const uint8_t *bytes, size_t length) {
  const bool cut = chip_operations++ == chip_cut_at;
  const tear how = cut ? chip_tear : COMPLETE;
  for (size_t i = 0; i < length; i++) {
    const size_t at = address + i;
    if (how == UNTOUCHED || (how == FIRST_HALF && i >= length / 2) || (how == SECOND_HALF && i < length / 2)) continue;
    const uint8_t reached = how >= SOME_BITS ? (uint8_t)random_below(256) : 0xff;
    chip.cells[at] = (uint8_t)(bytes ? chip.cells[at] & (bytes[i] | ~reached) : chip.cells[at] | reached);
    chip.faulty[at] = how == UNREADABLE;
    /* A torn write that changed no bit cannot be told from none. */
    chip.written[at] = bytes ? chip.written[at] || !cut || chip.cells[at] != 0xff : how >= SOME_BITS && chip.cells[at] != 0xff;
  }
  if (cut) longjmp(chip_power_cut, 1);
}

static bool chip_write(void *context, uint32_t address, const uint8_t *bytes, size_t length) {
  (void)context;
  expect(address <= shape.size && length <= shape.size - address, "writes stay in the region");
  expect(length > 0 && length <= 32 && length % shape.write_unit == 0 && address % shape.write_unit == 0,
         "writes are whole units");
  for (size_t i = 0; i < length; i++)
    expect(!chip.written[address + i] || (shape.can_overwrite && bytes[i] == 0), "a unit is written once, or zeroed on NOR");
  if (fails()) return false;
  change(address, bytes, length);
  return true;
}

static bool chip_erase(void *context, uint32_t address) {
  (void)context;
  expect(address < shape.size && address % shape.sector_size == 0, "erasures are whole sectors of the region");
  if (fails() || address == chip_stuck_at) return false;
  chip_erasures++;
  change(address, NULL, shape.sector_size);
  return true;
}

hushsum_flash chip_with(const uint8_t *image, size_t length, uint32_t size, uint32_t sector, uint8_t unit, bool can_overwrite) {
  expect(length <= size && size <= CHIP_BYTES, "the image fits the chip");
  memset(&chip, 0, sizeof chip);
  memset(chip.cells, 0xff, sizeof chip.cells);
  memcpy(chip.cells, image, length);
  memset(chip.written, true, length);
  chip_operations = chip_erasures = 0;
  shape = (hushsum_flash){size, sector, unit, can_overwrite, NULL, chip_read, chip_write, chip_erase};
  return shape;
}
