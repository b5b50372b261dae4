/* mbedtls_client PORT IDENTITY KEY SUITES CURVE: an MQTT CONNECT over TLS 1.2. Prints the suite, or the alert. */
#include <mbedtls/ctr_drbg.h>
#include <mbedtls/entropy.h>
#include <mbedtls/net_sockets.h>
#include <mbedtls/ssl.h>
#include <stdio.h>
#include <string.h>

/* A relay hangs up after its alert, which would fail a later write. So all that precedes a read goes in one. */
static unsigned char flight[4096];
static size_t gathered;

static int gather(void *net, const unsigned char *bytes, size_t length) {
  (void)net;
  if (length > sizeof flight - gathered) return MBEDTLS_ERR_NET_SEND_FAILED;
  memcpy(flight + gathered, bytes, length);
  gathered += length;
  return (int)length;
}

static int send_and_read(void *net, unsigned char *bytes, size_t room) {
  if (gathered && mbedtls_net_send(net, flight, gathered) != (int)gathered) return MBEDTLS_ERR_NET_SEND_FAILED;
  gathered = 0;
  return mbedtls_net_recv(net, bytes, room);
}

int main(int argc, char **argv) {
  static const unsigned char connect[] = {0x10, 12, 0, 4, 'M', 'Q', 'T', 'T', 4, 2, 0, 0, 0, 0};
  static mbedtls_entropy_context entropy;
  static mbedtls_ctr_drbg_context random;
  static mbedtls_ssl_config config;
  static mbedtls_ssl_context tls;
  mbedtls_net_context net;
  mbedtls_ecp_group_id curves[2] = {MBEDTLS_ECP_DP_NONE, MBEDTLS_ECP_DP_NONE};
  unsigned char key[32], reply[4];
  int suites[8] = {0}, count = 0, result;

  if (argc != 6) return 2;
  for (int i = 0; i < 32; i++) sscanf(argv[3] + 2 * i, "%2hhx", &key[i]);
  for (const char *name = strtok(argv[4], ":"); name && count < 7; name = strtok(NULL, ":"))
    if (!(suites[count++] = mbedtls_ssl_get_ciphersuite_id(name))) return 2;
  curves[0] = mbedtls_ecp_curve_info_from_name(argv[5])->grp_id;

  mbedtls_entropy_init(&entropy);
  mbedtls_ctr_drbg_init(&random);
  mbedtls_ctr_drbg_seed(&random, mbedtls_entropy_func, &entropy, NULL, 0);
  mbedtls_ssl_config_defaults(&config, MBEDTLS_SSL_IS_CLIENT, MBEDTLS_SSL_TRANSPORT_STREAM, MBEDTLS_SSL_PRESET_DEFAULT);
  mbedtls_ssl_conf_rng(&config, mbedtls_ctr_drbg_random, &random);
  mbedtls_ssl_conf_ciphersuites(&config, suites);
  mbedtls_ssl_conf_curves(&config, curves);
  mbedtls_ssl_conf_max_frag_len(&config, MBEDTLS_SSL_MAX_FRAG_LEN_512);
  mbedtls_ssl_conf_psk(&config, key, sizeof key, (const unsigned char *)argv[2], strlen(argv[2]));
  if (mbedtls_ssl_setup(&tls, &config) || mbedtls_net_connect(&net, "127.0.0.1", argv[1], MBEDTLS_NET_PROTO_TCP)) return 2;
  mbedtls_ssl_set_bio(&tls, &net, gather, send_and_read, NULL);

  result = mbedtls_ssl_handshake(&tls);
  if (result == MBEDTLS_ERR_SSL_FATAL_ALERT_MESSAGE) return printf("alert %d", tls.in_msg[1]) < 0;
  if (result || mbedtls_ssl_write(&tls, connect, sizeof connect) < 0) return 1;
  if (mbedtls_ssl_read(&tls, reply, sizeof reply) != 4 || memcmp(reply, "\x20\2\0\0", 4)) return 1;
  return printf("%s", mbedtls_ssl_get_ciphersuite(&tls)) < 0;
}
