// Turns a parent's batches into the keys that its broker admits, and the size of message that it takes.
import { fetchTopic, type FetchKey } from '../../protocol/parcels/documents.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import { maxMessageBytes } from '../../protocol/wire/messages.js';
import { linkIdentity, topic } from '../../protocol/wire/names.js';
import { maxQuietBytes } from '../../protocol/wire/quiet.js';
import type { RelayKeys, ServerKeys } from '../../protocol/batch/node-keys.js';
import type { Callers } from './tls-psk.js';

/** One link key that the broker knows. A node has one per batch; its rights go by its name. */
export interface Admission {
  identity: string;
  name: string;
  /** The batch of a link key. */
  batch?: string;
  /** A fetch key. Its connections do not count as the node's, and hear only what `reply` sends them. */
  fetchOnly?: boolean;
  psk: string;
  /** The one topic it may publish to, and the one it may read. */
  up: string;
  down: string;
  /** The key is known but not admitted, so that its holder can be told so. */
  revoked: boolean;
}

export interface BrokerRules {
  /** By TLS identity. */
  admissions: Map<string, Admission>;
  maxMessageBytes: number;
  chunksPerVector: number;
  /** Sets the TLS suites of each port as it is opened. */
  callers?: Callers;
}

/**
 * Admits the members of every batch given, and the children in `fetchKeys` for their parcels.
 * `largestSet` is the most members that one message may list.
 */
export function brokerRules(
  batches: (RelayKeys | ServerKeys)[],
  largestSet: number,
  revoked: ReadonlySet<string> = new Set(),
  fetchKeys: ReadonlyMap<string, FetchKey> = new Map(),
): BrokerRules {
  const admissions = new Map<string, Admission>();
  const child = batches[0]?.role === 'relay' ? 'device' : 'relay';
  const topics = (name: string): [string, string] => {
    const fleet = batches[0]?.fleet ?? '';
    return [topic(fleet, child, name, 'up'), topic(fleet, child, name, 'down')];
  };
  for (const { batch, members } of batches) {
    for (const { name, psk } of members) {
      const identity = linkIdentity(child, name, batch);
      const [up, down] = topics(name);
      admissions.set(identity, { identity, name, batch, psk, up, down, revoked: revoked.has(identity) });
    }
  }
  for (const [name, { identity, psk }] of fetchKeys) {
    const [up, down] = topics(name).map((each) => (child === 'relay' ? fetchTopic(each) : each)) as [string, string];
    admissions.set(identity, { identity, name, fetchOnly: true, psk, up, down, revoked: revoked.has(identity) });
  }
  const symbols = Math.max(...batches.map((keys) => keys.symbols));
  return {
    admissions,
    maxMessageBytes: maxMessageBytes(symbols, largestSet) + maxQuietBytes(largestSet),
    chunksPerVector: chunkCount(symbols),
  };
}
