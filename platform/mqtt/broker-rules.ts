import { chunkCount } from '../../protocol/wire/chunks.js';
import { maxMessageBytes } from '../../protocol/wire/messages.js';
import { linkIdentity, topic } from '../../protocol/wire/names.js';
import type { RelayKeys, ServerKeys } from '../../protocol/batch/node-keys.js';
import type { Admission, BrokerRules } from './broker.js';

/** Admits the members of every batch given. `largestSet` is the most members that one message may list. */
export function brokerRules(
  batches: (RelayKeys | ServerKeys)[],
  largestSet: number,
  revoked: ReadonlySet<string> = new Set(),
): BrokerRules {
  const admissions = new Map<string, Admission>();
  for (const { role, fleet, batch, members } of batches) {
    const child = role === 'relay' ? 'device' : 'relay';
    for (const { name, psk } of members) {
      const identity = linkIdentity(child, name, batch);
      const [up, down] = [topic(fleet, child, name, 'up'), topic(fleet, child, name, 'down')];
      admissions.set(identity, { name, psk, up, down, revoked: revoked.has(identity) });
    }
  }
  const symbols = Math.max(...batches.map((keys) => keys.symbols));
  return { admissions, maxMessageBytes: maxMessageBytes(symbols, largestSet), chunksPerVector: chunkCount(symbols) };
}
