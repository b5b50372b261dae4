// Turns what a failed connection reports into a cause and a cure.
import { errorCode } from '../storage/file-error.js';

export interface LinkFault {
  kind: 'wrong-key' | 'wrong-batch' | 'shut-out' | 'refused' | 'no-route' | 'not-hushsum' | 'dropped';
  /** The cause and the cure, in a sentence or two. */
  text: string;
}

const TEXTS: Record<LinkFault['kind'], string> = {
  'wrong-key':
    "wrong key: the other side knows this node and batch, but holds another key. Copy the node's folder again",
  'wrong-batch':
    'wrong batch: the other side does not know this node in this batch. Install the same batch on both, and check the address',
  'shut-out':
    'refused: the other side knows this key but does not admit it. A revoked node needs keys from a new batch',
  refused: 'connection refused: nothing listens there. Start the other side, or check its port',
  'no-route': 'no route: the address does not answer. Check the name, the network and any firewall',
  'not-hushsum': 'something else answers there: it does not speak TLS with a pre-shared key. Check the address',
  dropped: 'the connection was closed',
};

/** The TLS alerts are the ones OpenSSL sends for a failed binder, and for an identity that it does not know. */
const SIGNS: [RegExp, LinkFault['kind']][] = [
  [/ECONNREFUSED/, 'refused'],
  [/ENOTFOUND|EAI_|E(HOST|NET)(UNREACH|DOWN)|EADDRNOTAVAIL|ETIMEDOUT|connack timeout/, 'no-route'],
  [/illegal.parameter|decrypt.error|bad.record.mac/i, 'wrong-key'],
  [/handshake.failure|unknown.psk.identity/i, 'wrong-batch'],
  [/Not authorized|Subscribe error/, 'shut-out'],
  [/CERT|certificate|LEAF_SIGNATURE|wrong.version.number|packet.length.too.long/i, 'not-hushsum'],
];

/** Whether the other side was reached, and turned the key down. */
export function refusesKey(fault: LinkFault | null): boolean {
  return fault?.kind === 'wrong-batch' || fault?.kind === 'wrong-key' || fault?.kind === 'shut-out';
}

export function linkFault(error: Error | undefined): LinkFault {
  const sign = `${errorCode(error) ?? ''} ${error?.message ?? ''}`;
  const kind = SIGNS.find(([pattern]) => pattern.test(sign))?.[1] ?? 'dropped';
  return { kind, text: TEXTS[kind] };
}
