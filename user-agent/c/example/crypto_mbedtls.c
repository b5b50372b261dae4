/* The two functions that parcels need, on mbedTLS. */
#include <mbedtls/gcm.h>
#include <mbedtls/hkdf.h>

#include "board.h"

static bool hkdf(void *context, const uint8_t key[32], const uint8_t *salt, size_t salt_length, const uint8_t *info,
                 size_t info_length, uint8_t *output, size_t output_length) {
  const mbedtls_md_info_t *sha256 = mbedtls_md_info_from_type(MBEDTLS_MD_SHA256);
  (void)context;
  return mbedtls_hkdf(sha256, salt, salt_length, key, 32, info, info_length, output, output_length) == 0;
}

static bool decrypt(void *context, const uint8_t key[32], const uint8_t nonce[12], const uint8_t *extra,
                    size_t extra_length, const uint8_t *sealed, size_t length, uint8_t *plain) {
  mbedtls_gcm_context gcm;
  (void)context;
  mbedtls_gcm_init(&gcm);
  const bool opened =
    mbedtls_gcm_setkey(&gcm, MBEDTLS_CIPHER_ID_AES, key, 256) == 0 &&
    mbedtls_gcm_auth_decrypt(&gcm, length, nonce, 12, extra, extra_length, sealed + length, 16, sealed, plain) == 0;
  mbedtls_gcm_free(&gcm);
  return opened;
}

const hushsum_crypto board_crypto = {NULL, hkdf, decrypt};
