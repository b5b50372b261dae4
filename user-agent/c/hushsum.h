/*
 * hushsum for microcontrollers: a device in C99 that allocates nothing, uses no floating point and does no I/O.
 *
 * You bring a flash driver, a millisecond counter, and an MQTT 3.1.1 client over TLS with a pre-shared key.
 * `hushsum keys export` brings the rest: flash.bin, with one device's keys, and hushsum_channels.h, for the whole fleet.
 * Compile device.c, encode.c, flash.c and message.c. Add parcel.c and transfer.c to take refills over the network.
 *
 *   hushsum_start(&device, &flash, &hushsum_fleet_layout, buffer, sizeof buffer);
 *   connect with hushsum_credentials() to hushsum_address(), and call hushsum_connected();
 *   subscribe to hushsum_topic(HUSHSUM_DOWN), and wait for the SUBACK;
 *   for (;;) {
 *     hushsum_step step = hushsum_next(&device, now());
 *     switch (step.action) {
 *       case HUSHSUM_SEND:    publish step.bytes to hushsum_topic(HUSHSUM_UP);
 *       case HUSHSUM_LISTEN:  wait up to step.ms for a message, and give it to hushsum_receive();
 *       case HUSHSUM_MEASURE: read the sensors, and call hushsum_report();
 *       case HUSHSUM_SLEEP:   hang up, and sleep for step.ms;
 *       ...
 *     }
 *   }
 *
 * example/meter.c is that loop in full, and docs/microcontrollers.md is the guide to porting it.
 *
 * THE RULE THAT ONLY YOU CAN KEEP. A pad that masks two readings gives both away. The library prevents that across any
 * power cut, but it cannot see the flash being put back to an earlier state. So write flash.bin to one chip, once, then
 * destroy the file. Keep the region out of backups, factory resets and firmware updates.
 *
 * Time is a count of milliseconds that may start anywhere and may wrap. Calls on one device must not overlap.
 * RAM may be lost at any moment, in deep sleep for instance: call hushsum_start again.
 */
#ifndef HUSHSUM_H
#define HUSHSUM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
  HUSHSUM_OK,
  HUSHSUM_NO_IMAGE,     /* The region holds no sound image of this version. Write flash.bin to its start. */
  HUSHSUM_WRONG_FLASH,  /* The image was exported for another sector size or write unit, or outgrows the region. */
  HUSHSUM_SMALL_BUFFER, /* The buffer is smaller than this header asks. */
  HUSHSUM_FLASH_FAILED, /* The driver failed, or what it wrote did not read back. */
  HUSHSUM_NOT_ASKED,    /* No round is waiting for a reading. */
  HUSHSUM_BAD_READING,  /* A value is out of range, of the wrong kind, or missing from a channel that needs one. */
  HUSHSUM_BAD_PAD,      /* The round's pad is damaged or erased. */
  HUSHSUM_OTHER_LAYOUT  /* The round's batch was dealt for other channels than were compiled in. Update the firmware. */
} hushsum_status;

/* ---- Flash ---- */

/*
 * A region of whole sectors that nothing else touches. Addresses count from its start, and erased bytes read 0xff.
 * Each function returns once the work is complete, and false if it failed. `read` fails on an ECC error, which is what
 * a torn write leaves on some chips: it must not halt the processor. Buffers have any alignment.
 * A power cut may leave anything in the units being written or the sector being erased, but must spare all others.
 */
typedef struct {
  uint32_t size;
  uint32_t sector_size; /* A power of two, 512 or more. */
  uint8_t write_unit;   /* 1, 2, 4, 8, 16 or 32. Writes are whole, aligned units, of 32 bytes at most together. */
  /*
   * True if zeros may be written over a unit that holds data, as on NOR flash. A spent pad is then gone before its report
   * leaves. If false, each unit is written once between erasures, and a spent pad is gone only with its sector: once the
   * device has reported in 8 rounds beyond that sector, and the last was accepted. Skipped pads go that way on any flash.
   */
  bool can_overwrite;
  void *context;
  bool (*read)(void *context, uint32_t address, uint8_t *bytes, size_t length);
  bool (*write)(void *context, uint32_t address, const uint8_t *bytes, size_t length);
  bool (*erase)(void *context, uint32_t sector_address);
} hushsum_flash;

/* ---- Readings ---- */

/*
 * One channel's value: exactly digits × 10^exponent, so 21.5 is hushsum_decimal(215, -1). A reading is an array of them,
 * indexed by the HUSHSUM_CHANNEL_ names in hushsum_channels.h. A value left zeroed is missing.
 * A boolean is hushsum_whole(0) or hushsum_whole(1), and a category is hushsum_whole of its HUSHSUM_CATEGORY_ name.
 */
typedef struct {
  int64_t digits;
  int16_t exponent;
  bool present;
} hushsum_value;

static inline hushsum_value hushsum_decimal(int64_t digits, int16_t exponent) {
  const hushsum_value value = {digits, exponent, true};
  return value;
}

static inline hushsum_value hushsum_whole(int64_t number) {
  return hushsum_decimal(number, 0);
}

/* hushsum_channels.h fills in the next two types. Never edit it: nobody can see through a mask to catch a wrong range. */
enum { HUSHSUM_NUMBER, HUSHSUM_BOOLEAN, HUSHSUM_CATEGORY, HUSHSUM_HISTOGRAM };

typedef struct {
  uint8_t type;
  bool optional, clip;
  uint8_t limbs, square_limbs;
  uint16_t length; /* How many categories or buckets it has. */
  uint16_t present_at, value_at, square_at, clipped_at;
  int16_t exponent; /* Of `step` and `edges`. */
  uint32_t step;
  uint32_t lowest[3], levels[3]; /* Two's complement, least significant word first. */
  const int64_t *edges;
} hushsum_channel;

typedef struct {
  const hushsum_channel *channels;
  uint16_t channel_count, symbols;
  uint8_t digest[32];
} hushsum_layout;

/* ---- Starting ---- */

typedef struct hushsum_device hushsum_device;

/* The buffer for a report. hushsum_channels.h works it out for your fleet, as HUSHSUM_BUFFER_BYTES. */
#define HUSHSUM_REPORT_BYTES(symbols) (20u + 4u * (symbols))

/* Reads the flash. Call it at each boot, and use the device only after HUSHSUM_OK. All that it is given must outlive it. */
hushsum_status hushsum_start(hushsum_device *device, const hushsum_flash *flash, const hushsum_layout *layout,
                             uint8_t *buffer, size_t buffer_size);

/* How many rounds have pads after the last one that was heard of since the start. Raise an alarm well before 0. */
uint32_t hushsum_rounds_left(const hushsum_device *device);

/* ---- Connecting ---- */

/*
 * Try the newest key and then the older, with a pause that grows. The fetch key serves for parcels only. Try it last, and
 * only if the relay was reached and refused the newest key: the library then takes the older batch to be over.
 */
typedef enum { HUSHSUM_NEWEST_KEY, HUSHSUM_OLDER_KEY, HUSHSUM_FETCH_KEY, HUSHSUM_KEY_COUNT } hushsum_key;
typedef enum { HUSHSUM_UP, HUSHSUM_DOWN } hushsum_direction;

/* Sizes of buffers. Text ends with a zero byte. */
enum { HUSHSUM_PSK_BYTES = 32, HUSHSUM_IDENTITY_BYTES = 96, HUSHSUM_HOST_BYTES = 100, HUSHSUM_TOPIC_BYTES = 152 };

/* Each returns false if the device has no such key, or the flash failed. A host too long for the buffer is empty. */
bool hushsum_credentials(const hushsum_device *device, hushsum_key key, char identity[HUSHSUM_IDENTITY_BYTES],
                         uint8_t psk[HUSHSUM_PSK_BYTES]);
bool hushsum_address(const hushsum_device *device, hushsum_key key, char host[HUSHSUM_HOST_BYTES], uint16_t *port);
bool hushsum_topic(const hushsum_device *device, hushsum_direction direction, char topic[HUSHSUM_TOPIC_BYTES]);

/* Call it after each CONNACK, with the key that was used. A report that had no verdict is sent again, to its own relay. */
void hushsum_connected(hushsum_device *device, hushsum_key key, uint32_t now);

/* ---- Rounds ---- */

typedef enum {
  HUSHSUM_LISTEN,   /* Wait for a message, for `ms` at most. */
  HUSHSUM_SEND,     /* Publish `length` `bytes`, at QoS 0 or 1. They are valid until the next call to the library. */
  HUSHSUM_MEASURE,  /* `round` takes a reading for `ms` more. It is repeated until hushsum_report or hushsum_pass. */
  HUSHSUM_VERDICT,  /* The report of `round` has ended with `code`. */
  HUSHSUM_SLEEP,    /* Nothing happens for `ms`, when `round` opens. Hang up and sleep, or treat it as HUSHSUM_LISTEN. */
  HUSHSUM_SWITCH,   /* This link cannot serve. Hang up, pause, and first try the hushsum_key in `code`. */
  HUSHSUM_REFILLED, /* A parcel has been installed. */
  HUSHSUM_REFUSED   /* A parcel was turned down. `code` is a reason from docs/parcels.md. */
} hushsum_action;

/*
 * Verdicts. Only an accepted report is surely in the relay's sum, and only a late one is surely not. Others are refusals,
 * which docs/protocol.md names. After no verdict, or a reset while waiting for one, the report may have been counted.
 */
enum { HUSHSUM_ACCEPTED = 0, HUSHSUM_LATE = 1, HUSHSUM_NO_VERDICT = 255 };

typedef struct {
  hushsum_action action;
  uint8_t code;
  uint32_t round, ms;
  const uint8_t *bytes;
  size_t length;
} hushsum_step;

/* What to do now. Do it, and ask again. It never writes to the flash. */
hushsum_step hushsum_next(hushsum_device *device, uint32_t now);

/*
 * Takes the payload of a message on the down topic. Any bytes are safe. Without parcels no sound message is longer than
 * 32 bytes, so your client may drop longer ones. It may erase sectors, which can take a while.
 */
void hushsum_receive(hushsum_device *device, const uint8_t *bytes, size_t length, uint32_t now);

/*
 * Answers HUSHSUM_MEASURE. With HUSHSUM_OK the reading is masked, the pad is marked as spent in flash, and the report
 * will be sent until it has a verdict. With any other status nothing of the reading leaves, and the device passes.
 */
hushsum_status hushsum_report(hushsum_device *device, const hushsum_value *reading, uint32_t now);

/* Answers HUSHSUM_MEASURE when there is no reading. Never report a stand-in such as 0. */
void hushsum_pass(hushsum_device *device);

/* ---- Refills (parcel.c and transfer.c) ---- */

/* Each returns false if it failed. */
typedef struct {
  void *context;
  /* HKDF with SHA-256 (RFC 5869). `output` never overlaps an input. */
  bool (*hkdf)(void *context, const uint8_t key[32], const uint8_t *salt, size_t salt_length, const uint8_t *info,
               size_t info_length, uint8_t *output, size_t output_length);
  /* AES-256-GCM. Decrypts `length` bytes of `sealed`, and fails unless the 16 bytes after them are their tag. */
  bool (*decrypt)(void *context, const uint8_t key[32], const uint8_t nonce[12], const uint8_t *extra,
                  size_t extra_length, const uint8_t *sealed, size_t length, uint8_t *plain);
} hushsum_crypto;

typedef struct hushsum_refill hushsum_refill;

/*
 * Lets the device fetch its next batch into the other half of the region. Call it after hushsum_start.
 * The buffer needs 256 bytes for a fleet dealt with --small-pieces, and otherwise 16,384. A larger one saves round trips.
 * Your MQTT client must take payloads 32 bytes longer than that, into a buffer of its own.
 * Rounds go on meanwhile, and the device is not told to sleep. A transfer survives a lost link, and starts over after a reset.
 * A parcel for other channels than those compiled in is refused.
 */
hushsum_status hushsum_take_parcels(hushsum_device *device, hushsum_refill *refill, const hushsum_crypto *crypto,
                                    uint8_t *buffer, size_t buffer_size);

/* ---- The rest is private. It is here so that you can allocate it. ---- */

typedef struct {
  uint32_t sequence; /* 0 if this half of the region holds no batch. */
  uint32_t base, first_round, rounds;
  uint32_t place; /* A checksum of its relay's address. */
  uint16_t symbols;
  bool takeover;
  uint8_t batch[8];
} hushsum_bank;

struct hushsum_device {
  const hushsum_flash *flash;
  const hushsum_layout *layout;
  hushsum_refill *refill;
  uint8_t *buffer;
  hushsum_bank newest, older;
  uint32_t link_sequence, link_place;
  uint32_t heard_round, heard_sequence, closes_at;
  uint32_t sent_round, sent_sequence, sent_link, sent_place, resend_at, give_up_at;
  uint32_t next_round, next_at, ask_at;
  uint16_t retry_ms;
  uint8_t heard, sent, next, tries, verdict, report_start, wanted_key;
  uint8_t note[16];
};

struct hushsum_refill {
  bool (*next)(hushsum_device *device, uint32_t now, hushsum_step *step);
  void (*receive)(hushsum_device *device, const void *message, uint32_t now);
  const hushsum_crypto *crypto;
  uint8_t *buffer;
  uint32_t buffer_size, due_at, refused_at;
  hushsum_bank bank;
  uint32_t size, offset, piece_bytes, piece, pad_bytes, pads_crc, write_at;
  uint8_t phase, tries, reason, filled;
  uint8_t key[32], chain[32], terms[204], unit[32], note[40];
};

#ifdef __cplusplus
}
#endif

#endif
