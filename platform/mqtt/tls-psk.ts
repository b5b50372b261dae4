// TLS with a pre-shared key and no certificate, for both ends of a link.
import { constants } from 'node:crypto';
import type { TcpNetConnectOpts } from 'node:net';
import tls, { type SecureContext, type SecureContextOptions, type TLSSocket } from 'node:tls';
import type { Address } from '../../protocol/fleet/fleet.js';
import { ADDRESS_ATTEMPT_MS } from '../../protocol/wire/address.js';

export interface Credential {
  identity: string;
  /** In hex. */
  psk: string;
}

/** Forward secrecy on TLS 1.2 and 1.3. ChaCha20 comes first because a Pi 4 has no AES instructions. */
export const PSK_CONTEXT: SecureContextOptions = {
  ciphers: 'TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256:ECDHE-PSK-CHACHA20-POLY1305',
  ecdhCurve: 'X25519',
  minVersion: 'TLSv1.2',
  // No authority is trusted, and a resumed session would skip the callback that tells who is calling.
  ca: [],
  secureOptions: constants.SSL_OP_NO_TICKET,
};

/** What a listener takes: only what hushsum's own nodes offer, or what stock firmware does too, or even modems. */
export type Callers = 'nodes' | 'firmware' | 'modems';

/** AES leads on TLS 1.3 because wolfSSL 5.5 fails with any other. A caller that lists ChaCha20 first still gets that. */
const FIRMWARE_SUITES = [
  'TLS_AES_128_GCM_SHA256',
  'TLS_CHACHA20_POLY1305_SHA256',
  'ECDHE-PSK-CHACHA20-POLY1305',
  'ECDHE-PSK-AES128-CBC-SHA256',
  'ECDHE-PSK-AES256-CBC-SHA384',
];
/** No forward secrecy: whoever gets a link key later can read all that was recorded under it. */
const PLAIN_SUITES = ['PSK-AES128-GCM-SHA256', 'PSK-AES128-CBC-SHA256'];

function listenerOptions(callers: Callers): tls.TlsOptions {
  if (callers === 'nodes') return { ...PSK_CONTEXT, honorCipherOrder: false };
  return {
    ...PSK_CONTEXT,
    ciphers: [...FIRMWARE_SUITES, ...(callers === 'modems' ? PLAIN_SUITES : [])].join(':'),
    // wolfSSL 5.5 offers X25519 on TLS 1.2, and then fails with it.
    ecdhCurve: 'P-256:X25519',
    // The listener's order decides, so a caller that can have forward secrecy gets it.
    honorCipherOrder: true,
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_PRIORITIZE_CHACHA,
  };
}

let clientContext: SecureContext | undefined;

export function connectPsk({ host, port }: Address, { identity, psk }: Credential): TLSSocket {
  const target: TcpNetConnectOpts = { host, port, autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_MS };
  const socket = tls.connect({
    ...target,
    secureContext: (clientContext ??= tls.createSecureContext(PSK_CONTEXT)),
    pskCallback: () => ({ identity, psk: Buffer.from(psk, 'hex') }),
    rejectUnauthorized: true,
    // A server that shows a certificate has not proved that it knows the key.
    checkServerIdentity: (_, certificate) =>
      Object.keys(certificate ?? {}).length > 0 ? new Error('the server presented a certificate') : undefined,
  });
  return socket.setNoDelay(true);
}

/** Who a caller says it is, and whether the listener has a key for that. Until the handshake ends, nothing is proved. */
export interface Claim {
  identity: string;
  known: boolean;
}

/**
 * A listener that admits only holders of a known key. It must never be given a certificate: a client with the wrong key
 * would then fall back to it and get in under the identity it claimed.
 */
export function createPskServer(
  keyOf: (identity: string) => string | undefined,
  onSecure: (socket: TLSSocket, identity: string) => void,
  onFailure: (socket: TLSSocket, error: Error, claim?: Claim) => void = (socket) => socket.destroy(),
  callers: Callers = 'nodes',
): tls.Server {
  const claims = new WeakMap<TLSSocket, Claim>();
  const pskCallback = (socket: TLSSocket, identity: string): Buffer | null => {
    // The callback may fire more than once. Only with a single claim is it certain whose key was proved.
    const earlier = claims.get(socket);
    const psk = earlier === undefined || (earlier.known && earlier.identity === identity) ? keyOf(identity) : undefined;
    claims.set(socket, { identity, known: psk !== undefined });
    return psk === undefined ? null : Buffer.from(psk, 'hex');
  };
  const server = tls.createServer({ ...listenerOptions(callers), noDelay: true, pskCallback }, (socket) => {
    const claim = claims.get(socket);
    socket.disableRenegotiation();
    if (claim?.known) onSecure(socket, claim.identity);
    else socket.destroy();
  });
  return server.on('tlsClientError', (error, socket) => onFailure(socket, error, claims.get(socket)));
}
