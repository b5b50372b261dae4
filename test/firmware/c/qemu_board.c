/*
 * board.h on QEMU's Cortex-M3. The flash is a write-once chip in its RAM. For the link, the clock, the sensor and the
 * two ciphers it calls emulator.ts, as a board might call a modem: a code, a length and bytes, then a length and bytes back.
 */
#include <semihost.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "chip.h"
#include "example/board.h"

hushsum_flash board_flash;

static int input, output;
static uint8_t request[2048];
static size_t filled = 8;

static void add(const void *bytes, size_t length) {
  const uint32_t size = length;
  memcpy(request + filled, &size, 4);
  if (length > 0) memcpy(request + filled + 4, bytes, length);
  filled += 4 + length;
}

static void add_word(uint32_t word) {
  add(&word, 4);
}

static void read_all(void *into, size_t length) {
  for (size_t left = length, still; left > 0; left = still) {
    still = sys_semihost_read(input, (uint8_t *)into + length - left, left);
    expect(still < left, "the host answers");
  }
}

/* Returns the length of the reply, or -1 for a failure. */
static int call(char code, void *reply) {
  const uint32_t head[2] = {(uint32_t)code, filled};
  int32_t length;
  memcpy(request, head, sizeof head);
  expect(sys_semihost_write(output, request, filled) == 0, "the host listens");
  filled = sizeof head;
  read_all(&length, 4);
  if (length > 0) read_all(reply, (size_t)length);
  return length;
}

bool board_start(int argc, char **argv) {
  static uint8_t image[CHIP_BYTES];
  (void)argc, (void)argv;
  input = sys_semihost_open(":tt", SH_OPEN_R);
  output = sys_semihost_open(":tt", SH_OPEN_W);
  const int length = call('i', image);
  board_flash = chip_with(image, (size_t)length, CHIP_BYTES, 2048, 8, false);
  return true;
}

void board_log(const char *format, ...) {
  char line[200];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(line, sizeof line, format, arguments);
  va_end(arguments);
  add(line, strlen(line));
  call('l', NULL);
}

uint32_t board_now(void) {
  uint32_t now = 0;
  call('n', &now);
  return now;
}

void board_sleep(uint32_t ms) {
  add_word(ms);
  call('s', NULL);
}

bool board_measure(uint32_t round, hushsum_value *reading, size_t channels) {
  int32_t pairs[32];
  add_word(round);
  if (call('m', pairs) != (int)(8 * channels)) return false;
  for (size_t i = 0; i < channels; i++) reading[i] = hushsum_decimal(pairs[2 * i], (int16_t)pairs[2 * i + 1]);
  return true;
}

board_link board_connect(const char *host, uint16_t port, const char *identity, const uint8_t psk[HUSHSUM_PSK_BYTES]) {
  add(host, strlen(host));
  add_word(port);
  add(identity, strlen(identity));
  add(psk, HUSHSUM_PSK_BYTES);
  uint8_t link = BOARD_UNREACHABLE;
  call('c', &link);
  return (board_link)link;
}

bool board_write(const uint8_t *bytes, size_t length) {
  add(bytes, length);
  return call('w', NULL) == 0;
}

int board_read(uint8_t *bytes, size_t room, uint32_t timeout_ms) {
  add_word(room);
  add_word(timeout_ms);
  return call('r', bytes);
}

void board_disconnect(void) {
  call('d', NULL);
}

static bool hkdf(void *context, const uint8_t key[32], const uint8_t *salt, size_t salt_length, const uint8_t *info,
                 size_t info_length, uint8_t *derived, size_t length) {
  (void)context;
  add(key, 32);
  add(salt, salt_length);
  add(info, info_length);
  add_word(length);
  return call('h', derived) > 0;
}

static bool decrypt(void *context, const uint8_t key[32], const uint8_t nonce[12], const uint8_t *extra,
                    size_t extra_length, const uint8_t *sealed, size_t length, uint8_t *plain) {
  (void)context;
  add(key, 32);
  add(nonce, 12);
  add(extra, extra_length);
  add(sealed, length + 16);
  return call('g', plain) > 0;
}

const hushsum_crypto board_crypto = {NULL, hkdf, decrypt};
