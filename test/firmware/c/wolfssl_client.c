/* wolfssl_client PORT IDENTITY KEY VERSION: an MQTT CONNECT with wolfSSL's own defaults. Prints the suite. */
#define _POSIX_C_SOURCE 200809L
#include <wolfssl/options.h>

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wolfssl/ssl.h>

static char **arguments;

static unsigned give_key(WOLFSSL *tls, const char *hint, char *identity, unsigned room, unsigned char *key, unsigned most) {
  (void)tls, (void)hint, (void)most;
  snprintf(identity, room, "%s", arguments[2]);
  for (int i = 0; i < 32; i++) sscanf(arguments[3] + 2 * i, "%2hhx", &key[i]);
  return 32;
}

int main(int argc, char **argv) {
  static const unsigned char hello[] = {0x10, 12, 0, 4, 'M', 'Q', 'T', 'T', 4, 2, 0, 0, 0, 0};
  struct sockaddr_in relay = {.sin_family = AF_INET};
  unsigned char reply[4];
  const int link = socket(AF_INET, SOCK_STREAM, 0);

  if (argc != 5) return 2;
  arguments = argv;
  relay.sin_port = htons((uint16_t)atoi(argv[1]));
  relay.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  if (connect(link, (struct sockaddr *)&relay, sizeof relay)) return 2;

  wolfSSL_Init();
  WOLFSSL_CTX *context = wolfSSL_CTX_new(strcmp(argv[4], "1.3") ? wolfTLSv1_2_client_method() : wolfTLSv1_3_client_method());
  wolfSSL_CTX_set_psk_client_callback(context, give_key);
  WOLFSSL *tls = wolfSSL_new(context);
  wolfSSL_set_fd(tls, link);
  if (wolfSSL_connect(tls) != WOLFSSL_SUCCESS || wolfSSL_write(tls, hello, sizeof hello) < 0) return 1;
  if (wolfSSL_read(tls, reply, sizeof reply) != 4 || memcmp(reply, "\x20\2\0\0", 4)) return 1;
  return printf("%s", wolfSSL_get_cipher(tls)) < 0;
}
