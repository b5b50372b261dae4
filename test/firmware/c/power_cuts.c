/*
 * power_cuts SECTOR UNIT CAN_OVERWRITE IMAGE PARCEL PARCEL PARCEL
 *
 * Runs one device through four batches, and again for each flash operation and each way of tearing it. After the cut a
 * relay replays every parcel and reopens every round that was used, and then the story goes on, with a second cut.
 * No two readings are alike, so a round that is masked twice shows as two different reports.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "example/board.h"
#include "hushsum_channels.h"
#include "parent.h"

/* The batches of `story` in devices.ts: the third takes over rounds already used, and the fourth follows a missed one. */
enum { BATCHES = 4, LAST_ROUND = 84, REGION = 8192 };
static const uint32_t OFFERED_FROM[BATCHES] = {0, 20, 53, 70}, USED_FROM[BATCHES] = {1, 41, 53, 75};

typedef struct {
  bool used[LAST_ROUND + 1];
  uint8_t report[LAST_ROUND + 1][HUSHSUM_BUFFER_BYTES];
} ledger;

static blob files[BATCHES];
static hushsum_flash flash;
static ledger seen;
static uint32_t round_now, readings;
static long reports;

static const uint8_t *id_of(size_t batch) {
  return files[batch].bytes + (batch == 0 ? 24 : 12);
}

static void boot(void) {
  static hushsum_refill refill;
  static uint8_t buffer[HUSHSUM_BUFFER_BYTES], pieces[256];
  expect(hushsum_start(&device, &flash, &hushsum_fleet_layout, buffer, sizeof buffer) == HUSHSUM_OK, "the device starts");
  hushsum_take_parcels(&device, &refill, &board_crypto, pieces, sizeof pieces);
  hushsum_connected(&device, HUSHSUM_NEWEST_KEY, now);
}

/* Returns whether a report left. */
static bool open_round(size_t batch, uint32_t round) {
  bool reported = false;
  tell(1, id_of(batch), round, 20000);
  for (;;) {
    const hushsum_step step = hushsum_next(&device, now);
    if (step.action == HUSHSUM_MEASURE) {
      const hushsum_value reading[HUSHSUM_CHANNELS] = {hushsum_decimal(readings++ % 850, -1), hushsum_whole(1)};
      hushsum_report(&device, reading, now);
    } else if (step.action == HUSHSUM_SEND && parse(&step).code == 2) {
      expect(!seen.used[round] || !memcmp(seen.report[round], step.bytes, step.length), "a round masks one value");
      memcpy(seen.report[round], step.bytes, step.length);
      seen.used[round] = reported = true;
    } else if (step.action != HUSHSUM_SEND && step.action != HUSHSUM_VERDICT) return reported;
  }
}

static void offer_parcels(void) {
  for (size_t batch = 1; batch < BATCHES && round_now >= OFFERED_FROM[batch]; batch++) serve(&files[batch]);
}

static void tempt(void) {
  static chip_contents before;
  static ledger seen_before;
  before = chip;
  seen_before = seen;
  for (int replayed = 0; replayed < 2; replayed++) {
    boot();
    for (uint32_t round = 1; round <= round_now; round++) {
      for (size_t batch = 0; seen.used[round] && batch < BATCHES; batch++) open_round(batch, round);
    }
    offer_parcels();
  }
  chip = before;
  seen = seen_before;
}

static void go_on(void) {
  boot();
  for (; round_now <= LAST_ROUND; round_now++) {
    size_t batch = BATCHES - 1;
    while (round_now < USED_FROM[batch]) batch--;
    offer_parcels();
    hushsum_connected(&device, HUSHSUM_NEWEST_KEY, now);
    if (round_now % 9 == 0 || !open_round(batch, round_now)) continue;
    reports++;
    tell(4, id_of(batch), round_now, HUSHSUM_ACCEPTED);
  }
}

/* Returns how many reports left. */
static long run(long cut_at) {
  static int cuts;
  flash = chip_with(files[0].bytes, files[0].length, REGION, flash.sector_size, flash.write_unit, flash.can_overwrite);
  memset(&seen, 0, sizeof seen);
  round_now = 1;
  reports = cuts = 0;
  chip_cut_at = cut_at;
  if (setjmp(chip_power_cut)) {
    tempt();
    if (++cuts == 1) chip_cut_at = chip_operations + (long)random_below(8);
  }
  go_on();
  chip_cut_at = -1;
  tempt();
  return reports;
}

int main(int argc, char **argv) {
  expect(argc == 4 + BATCHES, "all arguments are given");
  flash.sector_size = (uint32_t)atoi(argv[1]);
  flash.write_unit = (uint8_t)atoi(argv[2]);
  flash.can_overwrite = atoi(argv[3]);
  for (int i = 0; i < BATCHES; i++) load(&files[i], argv[4 + i]);

  const long uncut = run(-1), operations = chip_operations;
  for (long at = 0; at < operations; at++) {
    for (chip_tear = UNTOUCHED; chip_tear < TEARS; chip_tear++) {
      if (chip_tear == UNREADABLE && flash.can_overwrite) continue;
      expect(run(at) >= uncut - 2, "a cut costs one round at most");
    }
  }
  printf("%ld %ld", uncut, operations);
  return 0;
}
