/* A device's part in a round, and what it needs to connect. See docs/protocol.md, "A device's rules". */
#include "internal.h"

/* The last round that opened, the last report, and the question of when the next round opens. */
enum { HEARD_NOTHING, WANTS_READING, MUST_PASS };
enum { SENT_NOTHING, SENDING, HAS_VERDICT };
enum { NEXT_UNKNOWN, ASKING, NEXT_KNOWN, NOT_UNDERSTOOD };

enum { MALFORMED = 2, HEADING_ROOM = HUSHSUM_REPORT_BYTES(0) };
#define ASK_AGAIN_MS 2000u
#define IDLE_MS 60000u
/* Six days. A deadline and a grace together then stay in the half of the clock that is the future. */
#define MAX_WAIT_MS 0x20000000u

hushsum_status hushsum_start(hushsum_device *device, const hushsum_flash *flash, const hushsum_layout *layout,
                             uint8_t *buffer, size_t buffer_size) {
  memset(device, 0, sizeof *device);
  device->flash = flash;
  device->layout = layout;
  device->buffer = buffer;
  return buffer_size < HUSHSUM_REPORT_BYTES((size_t)layout->symbols) ? HUSHSUM_SMALL_BUFFER : hushsum_load(device);
}

static uint32_t rounds_between(const hushsum_bank *bank, uint32_t after, uint32_t up_to) {
  const uint32_t before = bank->first_round - 1, last = lesser(before + bank->rounds, up_to);
  const uint32_t from = after > before ? after : before;
  return bank->sequence != 0 && last > from ? last - from : 0;
}

uint32_t hushsum_rounds_left(const hushsum_device *device) {
  return rounds_between(&device->newest, device->heard_round, UINT32_MAX) +
         rounds_between(&device->older, device->heard_round, device->newest.first_round - 1);
}

/* ---- Connecting ---- */

static char *put_text(char *at, const char *text) {
  while ((*at = *text++) != 0) at++;
  return at;
}

/* Returns the end of the name, or NULL. */
static char *put_name(const hushsum_device *device, char *at, uint32_t field) {
  if (!hushsum_read(device->flash, device->newest.base + field, at, NAME_BYTES)) return NULL;
  at[NAME_BYTES] = 0;
  while (*at) at++;
  return at;
}

size_t hushsum_put_identity(const hushsum_device *device, const uint8_t *batch, char *text) {
  char *at = put_name(device, put_text(text, "device."), AT_NAME);
  if (!at) return 0;
  at[0] = '@';
  for (unsigned i = 0; i < 2 * BATCH_BYTES; i++) at[1 + i] = "0123456789abcdef"[batch[i / 2] >> (i % 2 ? 0 : 4) & 15];
  at[1 + 2 * BATCH_BYTES] = 0;
  return (size_t)(at - text);
}

static const hushsum_bank *bank_with(const hushsum_device *device, hushsum_key key) {
  return key == HUSHSUM_OLDER_KEY ? &device->older : &device->newest;
}

bool hushsum_credentials(const hushsum_device *device, hushsum_key key, char identity[HUSHSUM_IDENTITY_BYTES],
                         uint8_t psk[HUSHSUM_PSK_BYTES]) {
  const hushsum_flash *flash = device->flash;
  const hushsum_bank *bank = bank_with(device, key);
  const uint32_t keys = bank->base + flash->sector_size;
  uint8_t since[BATCH_BYTES];
  if (key != HUSHSUM_FETCH_KEY) {
    return bank->sequence != 0 && hushsum_put_identity(device, bank->batch, identity) > 0 &&
           hushsum_read(flash, bank->base + AT_LINK_KEY, psk, HUSHSUM_PSK_BYTES);
  }
  return device->refill && hushsum_is_sealed(flash, keys, REFILL_KEYS_BYTES) &&
         hushsum_read(flash, keys + AT_FETCH_SINCE, since, sizeof since) &&
         hushsum_put_identity(device, since, put_text(identity, "fetch.")) > 0 &&
         hushsum_read(flash, keys + AT_FETCH_KEY, psk, HUSHSUM_PSK_BYTES);
}

bool hushsum_address(const hushsum_device *device, hushsum_key key, char host[HUSHSUM_HOST_BYTES], uint16_t *port) {
  const hushsum_bank *bank = bank_with(device, key);
  uint32_t word;
  if (bank->sequence == 0 || !hushsum_read_word(device->flash, bank->base + AT_PORT, &word)) return false;
  *port = (uint16_t)word;
  const bool read = hushsum_read(device->flash, bank->base + AT_HOST, host, HUSHSUM_HOST_BYTES);
  host[HUSHSUM_HOST_BYTES - 1] = 0;
  return read;
}

bool hushsum_topic(const hushsum_device *device, hushsum_direction direction, char topic[HUSHSUM_TOPIC_BYTES]) {
  char *at = put_name(device, put_text(topic, "hushsum/1/"), AT_FLEET);
  if (at) at = put_name(device, put_text(at, "/device/"), AT_NAME);
  if (at) put_text(at, direction == HUSHSUM_UP ? "/up" : "/down");
  return at != NULL;
}

void hushsum_connected(hushsum_device *device, hushsum_key key, uint32_t now) {
  const hushsum_bank *bank = bank_with(device, key);
  device->link_sequence = key == HUSHSUM_FETCH_KEY ? 0 : bank->sequence;
  device->link_place = bank->place;
  device->wanted_key = HUSHSUM_KEY_COUNT;
  device->heard = HEARD_NOTHING;
  device->next = ASKING;
  device->ask_at = device->resend_at = now;
  if (device->refill) device->refill->receive(device, NULL, now);
}

/*
 * Whether this link may carry the bank's rounds. After a takeover the older key may be in a thief's hands, and a device
 * that has moved has two relays. If not, the bank's own key is wanted.
 */
static bool link_carries(hushsum_device *device, const hushsum_bank *bank) {
  if (device->link_sequence == 0) return false;
  if (device->link_place == bank->place && device->link_sequence >= bank->sequence - !bank->takeover) return true;
  device->wanted_key = bank == &device->newest ? HUSHSUM_NEWEST_KEY : HUSHSUM_OLDER_KEY;
  return false;
}

/* The same for the report in hand. Another relay could combine it with its own cluster's, which the scheme does not cover. */
static bool link_carries_report(const hushsum_device *device) {
  return device->link_sequence >= device->sent_link && device->link_place == device->sent_place;
}

/* ---- Rounds ---- */

static void finish(hushsum_device *device, uint8_t verdict) {
  device->sent = HAS_VERDICT;
  device->verdict = verdict;
}

static uint32_t read_time(const hushsum_device *device, const hushsum_bank *bank, uint32_t field) {
  uint32_t ms;
  return hushsum_read_word(device->flash, bank->base + field, &ms) ? lesser(ms, MAX_WAIT_MS) : 0;
}

static bool names(const hushsum_message *message, const hushsum_bank *bank) {
  return bank && bank->sequence != 0 && memcmp(message->batch, bank->batch, BATCH_BYTES) == 0;
}

static void on_open(hushsum_device *device, const hushsum_message *open, uint32_t now) {
  const hushsum_bank *bank = hushsum_bank_of(device, open->round);
  const bool sending = device->sent == SENDING;
  if (device->link_sequence == 0 || (sending && open->round <= device->sent_round)) return;
  if (device->heard == WANTS_READING && open->round < device->heard_round && ms_until(device->closes_at, now) > 0) return;
  if (open->round != device->heard_round && device->next != NOT_UNDERSTOOD) {
    device->next = ASKING;
    device->ask_at = now;
  }
  device->heard = HEARD_NOTHING;
  device->heard_round = open->round;
  device->heard_sequence = names(open, &device->newest) ? device->newest.sequence
                           : names(open, &device->older) ? device->older.sequence
                                                         : 0;
  if (!names(open, bank) || !link_carries(device, bank)) return;
  if (sending) finish(device, HUSHSUM_NO_VERDICT);
  device->closes_at = now + lesser(open->numbers[0], read_time(device, bank, AT_DEADLINE));
  device->heard = hushsum_is_spent(device, open->round) ? MUST_PASS : WANTS_READING;
}

/* The bank that a round was opened or masked with, unless a parcel has changed that since. */
static const hushsum_bank *bank_still(const hushsum_device *device, uint32_t round, uint32_t sequence) {
  const hushsum_bank *bank = hushsum_bank_of(device, round);
  return bank && bank->sequence == sequence ? bank : NULL;
}

static void on_verdict(hushsum_device *device, const hushsum_message *verdict) {
  const uint32_t code = verdict->numbers[0];
  if (verdict->round == 0 && code == MALFORMED && device->next == ASKING) device->next = NOT_UNDERSTOOD;
  if (device->sent != SENDING || verdict->round != device->sent_round) return;
  /* In a report, the batch id follows the array's header, the code and its own length. */
  if (memcmp(verdict->batch, device->buffer + device->report_start + 3, BATCH_BYTES) != 0) return;
  if (!link_carries_report(device)) return;
  finish(device, (uint8_t)lesser(code, HUSHSUM_NO_VERDICT - 1));
  if (code == HUSHSUM_ACCEPTED && bank_still(device, verdict->round, device->sent_sequence))
    hushsum_erase_passed(device, verdict->round);
}

static void on_next(hushsum_device *device, const hushsum_message *next, uint32_t now) {
  const hushsum_bank *bank = hushsum_bank_of(device, next->round);
  /* The answer to an earlier question may arrive after the round that it names has opened. */
  if (device->next != ASKING || (next->round != 0 && next->round == device->heard_round)) return;
  device->next = next->numbers[0] == UINT32_MAX ? NEXT_UNKNOWN : NEXT_KNOWN;
  device->next_round = next->round;
  device->next_at = now + lesser(next->numbers[0], MAX_WAIT_MS);
  /* If the round does not come, or nobody knows when it will, asking again also keeps the link alive. */
  device->ask_at = device->next == NEXT_KNOWN ? device->next_at + ASK_AGAIN_MS : now + IDLE_MS;
  /* A device that has just reported sleeps first, and finds the right link when it wakes. */
  if (bank && device->heard_round + 1 != next->round) link_carries(device, bank);
}

void hushsum_receive(hushsum_device *device, const uint8_t *bytes, size_t length, uint32_t now) {
  hushsum_message message;
  if (!hushsum_decode(bytes, length, &message)) return;
  if (message.code == OPEN) on_open(device, &message, now);
  else if (message.code == VERDICT) on_verdict(device, &message);
  else if (message.code == NEXT) on_next(device, &message, now);
  else if (message.code >= PARCEL_OFFER && device->refill) device->refill->receive(device, &message, now);
}

static hushsum_status mask_reading(const hushsum_device *device, const hushsum_bank *bank, const hushsum_value *reading) {
  const hushsum_layout *layout = device->layout;
  uint8_t *symbols = device->buffer + HEADING_ROOM;
  uint32_t prime, limb_base, word;
  for (uint32_t at = 0; at < sizeof layout->digest; at += 4) {
    if (!hushsum_read_word(device->flash, bank->base + AT_DIGEST + at, &word)) return HUSHSUM_FLASH_FAILED;
    if (word != get32(layout->digest + at) || bank->symbols != layout->symbols) return HUSHSUM_OTHER_LAYOUT;
  }
  if (!hushsum_read_word(device->flash, bank->base + AT_PRIME, &prime) ||
      !hushsum_read_word(device->flash, bank->base + AT_LIMB_BASE, &limb_base))
    return HUSHSUM_FLASH_FAILED;
  if (!hushsum_encode(layout, reading, prime, limb_base, symbols)) return HUSHSUM_BAD_READING;
  return hushsum_mask(device, bank, device->heard_round, prime, symbols);
}

hushsum_status hushsum_report(hushsum_device *device, const hushsum_value *reading, uint32_t now) {
  const hushsum_bank *bank = bank_still(device, device->heard_round, device->heard_sequence);
  const uint32_t length = 4u * device->layout->symbols;
  if (device->heard != WANTS_READING || device->sent != SENT_NOTHING) return HUSHSUM_NOT_ASKED;
  device->heard = MUST_PASS;
  if (!bank || ms_until(device->closes_at, now) == 0) return HUSHSUM_NOT_ASKED;
  const hushsum_status status = mask_reading(device, bank, reading);
  if (status != HUSHSUM_OK) {
    hushsum_wipe(device->buffer + HEADING_ROOM, length);
    return status;
  }

  /* The heading varies in length, so it is written at the start of the buffer and then moved up against the symbols. */
  uint8_t *end = hushsum_put_heading(device->buffer, REPORT, bank->batch, device->heard_round, 2);
  end = hushsum_put_length(hushsum_put_number(end, 0), length);
  device->report_start = (uint8_t)(HEADING_ROOM - (end - device->buffer));
  for (uint8_t *to = device->buffer + HEADING_ROOM; end > device->buffer;) *--to = *--end;

  const uint32_t retry_ms = lesser(read_time(device, bank, AT_DEADLINE) / 25, 2000);
  device->retry_ms = (uint16_t)(retry_ms < 100 ? 100 : retry_ms);
  device->tries = 0;
  device->resend_at = now;
  device->give_up_at = device->closes_at + read_time(device, bank, AT_GRACE);
  device->sent_round = device->heard_round;
  device->sent_sequence = bank->sequence;
  device->sent_link = bank->takeover ? bank->sequence : 1;
  device->sent_place = bank->place;
  device->sent = SENDING;
  device->heard = HEARD_NOTHING;
  return HUSHSUM_OK;
}

void hushsum_pass(hushsum_device *device) {
  if (device->heard == WANTS_READING) device->heard = MUST_PASS;
}

/* Each of the next three returns true if it has filled in a step, and otherwise shortens the time to listen. */

static bool report_step(hushsum_device *device, uint32_t now, hushsum_step *step) {
  if (device->sent == SENDING && ms_until(device->give_up_at, now) == 0) finish(device, HUSHSUM_NO_VERDICT);
  if (device->sent == HAS_VERDICT) {
    device->sent = SENT_NOTHING;
    step->action = HUSHSUM_VERDICT;
    step->round = device->sent_round;
    step->code = device->verdict;
    return true;
  }
  if (device->sent != SENDING) return false;
  const uint32_t wait = ms_until(device->resend_at, now);
  step->ms = lesser(step->ms, ms_until(device->give_up_at, now));
  if (!link_carries_report(device)) {
    device->wanted_key = device->sent_place == device->newest.place ? HUSHSUM_NEWEST_KEY : HUSHSUM_OLDER_KEY;
    return false;
  }
  step->ms = lesser(step->ms, wait);
  if (wait > 0) return false;
  device->resend_at = now + ((uint32_t)device->retry_ms << device->tries);
  if (device->tries < 2) device->tries++;
  return send_bytes(step, device->buffer + device->report_start,
                    device->buffer + HUSHSUM_REPORT_BYTES((size_t)device->layout->symbols));
}

static bool question_step(hushsum_device *device, uint32_t now, hushsum_step *step) {
  const uint32_t wait = ms_until(device->ask_at, now);
  if (device->next == NOT_UNDERSTOOD || device->link_sequence == 0) return false;
  step->ms = lesser(step->ms, wait);
  if (wait > 0) return false;
  device->next = ASKING;
  device->ask_at = now + ASK_AGAIN_MS;
  const hushsum_bank *bank = device->link_sequence == device->older.sequence ? &device->older : &device->newest;
  return send_bytes(step, device->note, hushsum_put_heading(device->note, ASK_NEXT, bank->batch, 0, 0));
}

static bool open_step(hushsum_device *device, uint32_t now, hushsum_step *step) {
  const hushsum_bank *bank = bank_still(device, device->heard_round, device->heard_sequence);
  const uint32_t left = ms_until(device->closes_at, now);
  if (device->heard == WANTS_READING && bank && left > 0) {
    step->action = HUSHSUM_MEASURE;
    step->round = device->heard_round;
    step->ms = left;
    return true;
  }
  const bool passes = device->heard == MUST_PASS && bank;
  device->heard = HEARD_NOTHING;
  return passes &&
         send_bytes(step, device->note, hushsum_put_heading(device->note, PASS, bank->batch, device->heard_round, 0));
}

hushsum_step hushsum_next(hushsum_device *device, uint32_t now) {
  hushsum_step step = {HUSHSUM_LISTEN, 0, 0, IDLE_MS, NULL, 0};
  /* The question goes before the report, so that its answer is there when the verdict comes. */
  if (question_step(device, now, &step) || report_step(device, now, &step) || open_step(device, now, &step)) return step;
  if (device->refill && device->refill->next(device, now, &step)) return step;
  if (device->sent == SENDING && link_carries_report(device)) return step;

  const uint32_t wait = ms_until(device->next_at, now);
  if (device->link_sequence == 0 || device->wanted_key != HUSHSUM_KEY_COUNT) {
    step.action = HUSHSUM_SWITCH;
    step.code = device->link_sequence == 0 ? HUSHSUM_NEWEST_KEY : device->wanted_key;
  } else if (device->next == NEXT_KNOWN && wait > 0) {
    step.action = HUSHSUM_SLEEP;
    step.round = device->next_round;
    step.ms = wait;
  }
  return step;
}
