/* board.h on Debian. A file is the flash, the command line is the sensor, and mbedTLS 2.28 makes the link. */
#define _DEFAULT_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <mbedtls/ctr_drbg.h>
#include <mbedtls/entropy.h>
#include <mbedtls/net_sockets.h>
#include <mbedtls/ssl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#include "board.h"

enum { SECTOR_SIZE = 4096, WRITE_UNIT = 4, REGION_SIZE = 4 << 20, HANDSHAKE_MS = 10000 };

/* ---- Flash ---- */

static int file;

/* What lies beyond the end of the file reads as erased. */
static bool flash_read(void *context, uint32_t address, uint8_t *bytes, size_t length) {
  (void)context;
  memset(bytes, 0xff, length);
  return pread(file, bytes, length, address) >= 0;
}

static bool put(off_t address, const uint8_t *bytes, size_t length) {
  static uint8_t ones[SECTOR_SIZE];
  memset(ones, 0xff, sizeof ones);
  /* A hole in the file would read as zeros. */
  for (off_t end; (end = lseek(file, 0, SEEK_END)) < address;) {
    if (end < 0 || write(file, ones, (size_t)(SECTOR_SIZE - end % SECTOR_SIZE)) <= 0) return false;
  }
  return pwrite(file, bytes ? bytes : ones, length, address) == (ssize_t)length && fdatasync(file) == 0;
}

static bool flash_write(void *context, uint32_t address, const uint8_t *bytes, size_t length) {
  (void)context;
  return put(address, bytes, length);
}

static bool flash_erase(void *context, uint32_t address) {
  (void)context;
  return put(address, NULL, SECTOR_SIZE);
}

hushsum_flash board_flash = {REGION_SIZE, SECTOR_SIZE, WRITE_UNIT, true, NULL, flash_read, flash_write, flash_erase};

/* ---- Time and sensors ---- */

static char **values;
static size_t value_count;

void board_log(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vfprintf(stderr, format, arguments);
  va_end(arguments);
  fputc('\n', stderr);
}

uint32_t board_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

void board_sleep(uint32_t ms) {
  const struct timespec span = {ms / 1000, (long)(ms % 1000) * 1000000};
  nanosleep(&span, NULL);
}

/* Digits with a sign and a point, such as -21.5. A lone "-" is a missing value. */
static bool parse(const char *text, hushsum_value *value) {
  const bool negative = *text == '-';
  const char *point = strchr(text, '.');
  *value = (hushsum_value){0, 0, false};
  if (strlen(text) > 18) return false;
  for (const char *at = text + negative; *at; at++) {
    if (at == point) continue;
    if (*at < '0' || *at > '9') return false;
    value->digits = 10 * value->digits + (negative ? '0' - *at : *at - '0');
    if (point && at > point) value->exponent--;
    value->present = true;
  }
  return value->present || strcmp(text, "-") == 0;
}

bool board_measure(uint32_t round, hushsum_value *reading, size_t channels) {
  (void)round;
  for (size_t i = 0; i < channels && i < value_count; i++) parse(values[i], &reading[i]);
  return true;
}

/* ---- TLS ---- */

static mbedtls_entropy_context entropy;
static mbedtls_ctr_drbg_context generator;
static mbedtls_net_context net;
static mbedtls_ssl_config config;
static mbedtls_ssl_context tls;

board_link board_connect(const char *host, uint16_t port, const char *identity, const uint8_t psk[HUSHSUM_PSK_BYTES]) {
  /* What a stock ESP32 has. With no other suite on offer, a peer cannot fall back to a certificate. */
  static const int suites[] = {MBEDTLS_TLS_ECDHE_PSK_WITH_AES_128_CBC_SHA256, 0};
  char service[6];
  snprintf(service, sizeof service, "%u", port);
  mbedtls_ssl_config_init(&config);
  mbedtls_ssl_init(&tls);
  if (mbedtls_ssl_config_defaults(&config, MBEDTLS_SSL_IS_CLIENT, MBEDTLS_SSL_TRANSPORT_STREAM, MBEDTLS_SSL_PRESET_DEFAULT))
    return BOARD_UNREACHABLE;
  mbedtls_ssl_conf_rng(&config, mbedtls_ctr_drbg_random, &generator);
  mbedtls_ssl_conf_ciphersuites(&config, suites);
  mbedtls_ssl_conf_read_timeout(&config, HANDSHAKE_MS);
  if (mbedtls_ssl_conf_psk(&config, psk, HUSHSUM_PSK_BYTES, (const unsigned char *)identity, strlen(identity)) ||
      mbedtls_ssl_setup(&tls, &config) || mbedtls_net_connect(&net, host, service, MBEDTLS_NET_PROTO_TCP))
    return BOARD_UNREACHABLE;
  mbedtls_ssl_set_bio(&tls, &net, mbedtls_net_send, NULL, mbedtls_net_recv_timeout);
  const int result = mbedtls_ssl_handshake(&tls);
  if (result == 0) return BOARD_LINKED;
  /* A relay hangs up after its alert, so a write may fail before the alert is read. */
  return result == MBEDTLS_ERR_SSL_FATAL_ALERT_MESSAGE || result == MBEDTLS_ERR_NET_CONN_RESET ? BOARD_REFUSED : BOARD_UNREACHABLE;
}

bool board_write(const uint8_t *bytes, size_t length) {
  while (length > 0) {
    const int count = mbedtls_ssl_write(&tls, bytes, length);
    if (count <= 0) return false;
    bytes += count;
    length -= (size_t)count;
  }
  return true;
}

int board_read(uint8_t *bytes, size_t room, uint32_t timeout_ms) {
  /* To mbedTLS a timeout of 0 means for ever. */
  mbedtls_ssl_conf_read_timeout(&config, timeout_ms > 0 ? timeout_ms : 1);
  const int count = mbedtls_ssl_read(&tls, bytes, room);
  return count == MBEDTLS_ERR_SSL_TIMEOUT ? 0 : count > 0 ? count : -1;
}

void board_disconnect(void) {
  mbedtls_net_free(&net);
  mbedtls_ssl_free(&tls);
  mbedtls_ssl_config_free(&config);
}

bool board_start(int argc, char **argv) {
  hushsum_value value;
  bool usable = argc > 2;
  for (int i = 2; i < argc; i++) usable = usable && parse(argv[i], &value);
  if (!usable) {
    board_log("Usage: meter FLASH.BIN VALUE...\nGive a number for each channel in turn, or - for a missing value.");
    return false;
  }
  values = argv + 2;
  value_count = (size_t)argc - 2;
  /* Two processes on one file could spend a pad twice. */
  if ((file = open(argv[1], O_RDWR)) < 0 || flock(file, LOCK_EX | LOCK_NB) != 0) {
    board_log("Cannot use %s: %s.", argv[1], errno == EWOULDBLOCK ? "another meter has it" : strerror(errno));
    return false;
  }
  signal(SIGPIPE, SIG_IGN);
  mbedtls_net_init(&net);
  mbedtls_entropy_init(&entropy);
  mbedtls_ctr_drbg_init(&generator);
  return mbedtls_ctr_drbg_seed(&generator, mbedtls_entropy_func, &entropy, NULL, 0) == 0;
}
