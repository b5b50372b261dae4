/* Lets a test drive the library: one command a line, and one line in reply. layouts.h lists the layouts compiled in. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "example/board.h"
#include "internal.h"
#include "parent.h"

#include "layouts.h"

static blob given;
static hushsum_flash flash;
static hushsum_refill refill;
static hushsum_value reading[16];
static uint8_t symbols[1024], pieces[16384];

static long long number(void) {
  return atoll(strtok(NULL, " \n"));
}

static uint32_t word(void) {
  return (uint32_t)number();
}

static void take_hex(void) {
  const char *hex = strtok(NULL, " \n");
  for (given.length = 0; hex && *hex; hex += 2)
    given.bytes[given.length++] = (uint8_t)strtol((char[]){hex[0], hex[1], 0}, NULL, 16);
}

/* DIGITSeEXPONENT for each channel, or - for none. */
static void take_reading(void) {
  char *text;
  for (size_t i = 0; (text = strtok(NULL, " \n")) != NULL; i++) {
    const char *exponent = strchr(text, 'e');
    reading[i] = exponent ? hushsum_decimal(atoll(text), (int16_t)atoi(exponent + 1)) : (hushsum_value){0, 0, false};
  }
}

static void show_hex(const uint8_t *bytes, size_t length) {
  for (size_t i = 0; i < length; i++) printf("%02x", bytes[i]);
}

static void show_step(hushsum_step step) {
  static const char *const NAMES[] = {"listen", "send", "measure", "verdict", "sleep", "switch", "refilled", "refused"};
  printf("%s %u %u %u ", NAMES[step.action], step.round, step.ms, step.code);
  show_hex(step.bytes, step.length);
}

static void show_link(hushsum_key key) {
  char identity[HUSHSUM_IDENTITY_BYTES], host[HUSHSUM_HOST_BYTES], up[HUSHSUM_TOPIC_BYTES], down[HUSHSUM_TOPIC_BYTES];
  uint8_t psk[HUSHSUM_PSK_BYTES];
  uint16_t port;
  if (!hushsum_credentials(&device, key, identity, psk) || !hushsum_address(&device, key, host, &port)) return;
  if (!hushsum_topic(&device, HUSHSUM_UP, up) || !hushsum_topic(&device, HUSHSUM_DOWN, down)) return;
  printf("%s:%u %s %s %s ", host, port, up, down, identity);
  show_hex(psk, sizeof psk);
}

static void obey(const char *command) {
  hushsum_message message;
  if (!strcmp(command, "chip")) {
    const uint32_t size = word(), sector = word(), unit = word(), can_overwrite = word();
    take_hex();
    flash = chip_with(given.bytes, given.length, size, sector, (uint8_t)unit, can_overwrite);
  } else if (!strcmp(command, "poke")) {
    const uint32_t at = word();
    take_hex();
    memcpy(chip.cells + at, given.bytes, given.length);
  } else if (!strcmp(command, "start")) {
    const hushsum_status status = hushsum_start(&device, &flash, layouts[word()](), symbols, sizeof symbols);
    hushsum_take_parcels(&device, &refill, &board_crypto, pieces, word());
    printf("%d", status);
  } else if (!strcmp(command, "encode")) {
    const hushsum_layout *layout = layouts[word()]();
    const uint32_t prime = word(), limb_base = word();
    take_reading();
    if (hushsum_encode(layout, reading, prime, limb_base, symbols)) show_hex(symbols, 4u * layout->symbols);
  } else if (!strcmp(command, "decode")) {
    take_hex();
    if (!hushsum_decode(given.bytes, given.length, &message)) return;
    printf("%u ", message.code);
    show_hex(message.batch, 8);
    printf(" %u %u", message.round, message.numbers[0]);
    if (message.code != PARCEL_DATA) return;
    printf(" %u ", message.numbers[1]);
    show_hex(message.bytes, message.length);
  } else if (!strcmp(command, "receive")) {
    take_hex();
    deliver(given.bytes, given.length);
  } else if (!strcmp(command, "serve")) {
    take_hex();
    show_step(serve(&given));
  } else if (!strcmp(command, "report")) {
    take_reading();
    printf("%d", hushsum_report(&device, reading, now));
  } else if (!strcmp(command, "connect")) hushsum_connected(&device, (hushsum_key)word(), now);
  else if (!strcmp(command, "next")) show_step(hushsum_next(&device, now));
  else if (!strcmp(command, "pass")) hushsum_pass(&device);
  else if (!strcmp(command, "wait")) now += word();
  else if (!strcmp(command, "link")) show_link((hushsum_key)word());
  else if (!strcmp(command, "left")) printf("%u", hushsum_rounds_left(&device));
  else if (!strcmp(command, "fail")) chip_fails_one_in = word();
  else if (!strcmp(command, "stuck")) chip_stuck_at = word();
  else if (!strcmp(command, "hide")) chip.faulty[word()] = true;
  else if (!strcmp(command, "show")) chip.faulty[word()] = false;
  else if (!strcmp(command, "erasures")) printf("%ld", chip_erasures);
  else if (!strcmp(command, "dump")) show_hex(chip.cells, flash.size);
  else expect(false, "the command is known");
}

int main(void) {
  static char line[2 * CHIP_BYTES + 100];
  while (fgets(line, sizeof line, stdin)) {
    obey(strtok(line, " \n"));
    putchar('\n');
    fflush(stdout);
  }
  return 0;
}
