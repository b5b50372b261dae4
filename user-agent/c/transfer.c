/* Asks for the next parcel, fetches it, and says why if it is turned down. See docs/parcels.md, "Messages". */
#include "internal.h"

enum { IDLE, ASKING, FETCHING, INSTALLED, REFUSING, REFUSED };
enum { RECEIPT_BYTES = 16, MAX_TRIES = 5 };
#define MAX_FETCH_BYTES 64000u
#define RETRY_MS 2000u
/* After a refusal. A parcel that fails half way costs an erasure each time that it is tried. */
#define CALM_MS 300000u

static void enter(hushsum_refill *refill, uint8_t phase, uint32_t now) {
  refill->phase = phase;
  refill->tries = 0;
  refill->due_at = now;
}

static void end_transfer(hushsum_refill *refill, uint8_t reason, uint32_t now) {
  hushsum_wipe(refill->key, sizeof refill->key);
  hushsum_wipe(refill->chain, sizeof refill->chain);
  hushsum_wipe(refill->terms, sizeof refill->terms);
  hushsum_wipe(refill->unit, sizeof refill->unit);
  refill->size = 0;
  refill->reason = reason;
  refill->refused_at = now;
  enter(refill, reason == SOUND ? INSTALLED : REFUSING, now);
}

static uint32_t fetch_length(const hushsum_refill *refill) {
  if (refill->offset == 0) return HEAD_BYTES;
  return lesser(refill->buffer_size - refill->buffer_size % (refill->piece_bytes + TAG_BYTES), refill->size - refill->offset);
}

static void on_data(hushsum_device *device, const hushsum_message *data, uint32_t now) {
  hushsum_refill *refill = device->refill;
  uint8_t reason = SOUND;
  if (data->length == 0) refill->phase = IDLE;
  if (data->length != fetch_length(refill)) return;
  for (uint32_t at = 0; reason == SOUND && at < data->length;) {
    const bool head = refill->offset == 0;
    const uint32_t length = head ? HEAD_BYTES : lesser(refill->piece_bytes + TAG_BYTES, data->length - at);
    reason = head ? hushsum_take_head(device, data->bytes) : hushsum_take_piece(device, data->bytes + at, length);
    at += length;
    refill->offset += length;
  }
  hushsum_wipe(refill->buffer, refill->buffer_size);
  if (reason != SOUND) end_transfer(refill, reason, now);
  else if (refill->offset == refill->size) end_transfer(refill, hushsum_install(device), now);
  else enter(refill, FETCHING, now);
}

static void on_offer(const hushsum_device *device, const hushsum_message *offer, bool same_batch, uint32_t now) {
  hushsum_refill *refill = device->refill;
  const uint32_t size = offer->numbers[0];
  if (size == 0 || (same_batch && refill->size == 0 && refill->reason != SOUND && now - refill->refused_at < CALM_MS)) {
    if (refill->phase == ASKING) refill->phase = IDLE;
  } else if (offer->round <= device->newest.sequence) {
    if (refill->phase == IDLE) enter(refill, ASKING, now);
  } else if (same_batch && size == refill->size) {
    if (refill->phase != FETCHING) enter(refill, FETCHING, now);
  } else {
    memcpy(refill->bank.batch, offer->batch, BATCH_BYTES);
    refill->bank.sequence = offer->round;
    refill->size = size;
    refill->offset = 0;
    if (size < HEAD_BYTES) end_transfer(refill, WRONG_SIZE, now);
    else enter(refill, FETCHING, now);
  }
}

/* No message stands for a new connection. */
static void receive(hushsum_device *device, const void *received, uint32_t now) {
  const hushsum_message *message = received;
  hushsum_refill *refill = device->refill;
  if (refill->phase > FETCHING) return;
  if (!message) {
    enter(refill, hushsum_has_refill_keys(device) ? ASKING : IDLE, now);
    return;
  }
  const bool same_batch =
    message->round == refill->bank.sequence && memcmp(message->batch, refill->bank.batch, BATCH_BYTES) == 0;
  if (message->code == PARCEL_OFFER) on_offer(device, message, same_batch, now);
  else if (refill->phase == FETCHING && same_batch && message->numbers[0] == 0 && message->numbers[1] == refill->offset)
    on_data(device, message, now);
}

/* Returns NULL if the receipt cannot be made. */
static uint8_t *put_ask(const hushsum_device *device) {
  const hushsum_bank *newest = &device->newest;
  uint8_t *at = hushsum_put_heading(device->refill->note, PARCEL_ASK, newest->batch, newest->sequence, 1);
  uint8_t link_key[KEY_BYTES];
  at = hushsum_put_length(at, RECEIPT_BYTES);
  const bool made = hushsum_read(device->flash, newest->base + AT_LINK_KEY, link_key, KEY_BYTES) &&
                    hushsum_derive(device->refill, link_key, "installed", at, RECEIPT_BYTES);
  hushsum_wipe(link_key, KEY_BYTES);
  return made ? at + RECEIPT_BYTES : NULL;
}

static uint8_t *put_about_parcel(hushsum_refill *refill, uint32_t code, uint32_t number) {
  uint8_t *at = hushsum_put_heading(refill->note, code, refill->bank.batch, refill->bank.sequence, code == PARCEL_FETCH ? 3 : 2);
  return hushsum_put_number(hushsum_put_number(at, 0), number);
}

/* True while there is work, even if that is only to listen: the device must not sleep through a transfer. */
static bool next(hushsum_device *device, uint32_t now, hushsum_step *step) {
  hushsum_refill *refill = device->refill;
  const uint32_t wait = ms_until(refill->due_at, now);
  switch (refill->phase) {
    case IDLE:
      return false;
    case INSTALLED:
      enter(refill, ASKING, now);
      step->action = HUSHSUM_REFILLED;
      return true;
    case REFUSING:
      refill->phase = REFUSED;
      return send_bytes(step, refill->note, put_about_parcel(refill, PARCEL_REFUSED, refill->reason));
    case REFUSED:
      refill->phase = IDLE;
      step->action = HUSHSUM_REFUSED;
      step->code = refill->reason;
      return true;
    default:
      break;
  }
  step->ms = lesser(step->ms, wait);
  if (wait > 0) return true;
  refill->due_at = now + RETRY_MS;
  const uint8_t *end = refill->phase == ASKING
                         ? put_ask(device)
                         : hushsum_put_number(put_about_parcel(refill, PARCEL_FETCH, refill->offset), fetch_length(refill));
  if (end && refill->tries++ < MAX_TRIES) return send_bytes(step, refill->note, end);
  /* A silent relay must not drain the battery. The next connection or offer takes the transfer up where it stopped. */
  refill->phase = IDLE;
  return false;
}

hushsum_status hushsum_take_parcels(hushsum_device *device, hushsum_refill *refill, const hushsum_crypto *crypto,
                                    uint8_t *buffer, size_t buffer_size) {
  if (buffer_size < HEAD_BYTES) return HUSHSUM_SMALL_BUFFER;
  memset(refill, 0, sizeof *refill);
  refill->next = next;
  refill->receive = receive;
  refill->crypto = crypto;
  refill->buffer = buffer;
  refill->buffer_size = buffer_size < MAX_FETCH_BYTES ? (uint32_t)buffer_size : MAX_FETCH_BYTES;
  device->refill = refill;
  return HUSHSUM_OK;
}
