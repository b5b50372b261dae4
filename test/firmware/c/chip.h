/* A flash chip in RAM that stops the program when its rules are broken, and whose power can be cut. */
#ifndef CHIP_H
#define CHIP_H

#include <setjmp.h>

#include "hushsum.h"

enum { CHIP_BYTES = 32768 };

/* What a cut leaves of the write or erasure that it strikes. */
typedef enum { UNTOUCHED, COMPLETE, FIRST_HALF, SECOND_HALF, SOME_BITS, UNREADABLE, TEARS } tear;

typedef struct {
  uint8_t cells[CHIP_BYTES];
  /* By byte: written since its last erasure, and failing its ECC. */
  bool written[CHIP_BYTES], faulty[CHIP_BYTES];
} chip_contents;

extern chip_contents chip;
/* Writes and erasures so far. The one numbered `chip_cut_at` is torn, and jumps to `chip_power_cut`. */
extern long chip_operations, chip_erasures, chip_cut_at;
extern tear chip_tear;
extern jmp_buf chip_power_cut;
/* One call of the driver in this many fails, or none if it is 0. */
extern uint32_t chip_fails_one_in;
/* A sector that cannot be erased. */
extern uint32_t chip_stuck_at;

/* An erased chip with an image at its start. */
hushsum_flash chip_with(const uint8_t *image, size_t length, uint32_t size, uint32_t sector, uint8_t unit, bool can_overwrite);

extern uint32_t seed;
uint32_t random_below(uint32_t bound);
void expect(bool holds, const char *what);

#endif
