/* All that the example asks of a board. debian.c is one port, and yours is another. */
#ifndef BOARD_H
#define BOARD_H

#include "hushsum.h"

extern hushsum_flash board_flash;
extern const hushsum_crypto board_crypto;

bool board_start(int argc, char **argv);
void board_log(const char *format, ...);

/* A count of milliseconds that never goes back. */
uint32_t board_now(void);
/* It may reset the processor when the time is up. */
void board_sleep(uint32_t ms);

/* Fills in the values that the sensors have. False if there is no reading. */
bool board_measure(uint32_t round, hushsum_value *reading, size_t channels);

typedef enum { BOARD_LINKED, BOARD_REFUSED, BOARD_UNREACHABLE } board_link;

/*
 * TLS with a pre-shared key. It must fail if the peer shows a certificate instead. BOARD_REFUSED means a TLS alert, or
 * a reset during the handshake.
 */
board_link board_connect(const char *host, uint16_t port, const char *identity, const uint8_t psk[HUSHSUM_PSK_BYTES]);
bool board_write(const uint8_t *bytes, size_t length);
/* Returns how many bytes came, which is 0 if none did in time, or -1 if the link is lost. */
int board_read(uint8_t *bytes, size_t room, uint32_t timeout_ms);
/* Follows every board_connect, even one that failed. */
void board_disconnect(void);

#endif
