/* A device, and the relay's side of its messages. It shares no code with the library's own CBOR. */
#ifndef PARENT_H
#define PARENT_H

#include "chip.h"

typedef struct {
  uint8_t bytes[CHIP_BYTES];
  size_t length;
} blob;

/* What the device sent: the code, the batch, then its numbers in order, a string's length among them. */
typedef struct {
  uint32_t code, numbers[4];
  const uint8_t *batch, *string;
} sent;

extern hushsum_device device;
extern uint32_t now;

void load(blob *into, const char *path);
sent parse(const hushsum_step *step);
/* [code, batch, round, number], and [33, batch, sequence, 0, offset, bytes] for what a fetch asks. Both return a length. */
size_t compose(uint8_t *message, uint8_t code, const uint8_t *batch, uint32_t round, uint32_t number);
size_t compose_data(uint8_t *message, const sent *fetch, const blob *parcel);
/* The library gets a copy of the exact size, so that a sanitizer sees any read beyond it. */
void deliver(const uint8_t *message, size_t length);
void tell(uint8_t code, const uint8_t *batch, uint32_t round, uint32_t number);
/* Offers a parcel and serves it. Returns the step that ends the transfer. */
hushsum_step serve(const blob *parcel);

#endif
