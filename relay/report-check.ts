// Holds each report against the symbol that the dealer gave the relay for its device and round (invariant 4).
import type { Host } from '../platform/node/driver.js';
import { UnusableKeyError } from '../platform/keys/key-file.js';
import type { Batch } from '../platform/keys/keyring.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { addChunkResidue, isSoundReport } from '../protocol/channels/check.js';
import type { ReportCheck } from './store/intake.js';

/** Undefined in a version 1 batch, and where the symbols are damaged: the server's check of the total still stands. */
export function reportCheck(host: Host, { keys, checks }: Batch<RelayKeys>, round: number): ReportCheck | undefined {
  if (!checks) return undefined;
  let dealt: Uint32Array;
  try {
    dealt = checks.readRow(round);
  } catch (error) {
    if (!(error instanceof UnusableKeyError)) throw error;
    host.notice('error', 'unusable-keys', `The reports of round ${round} go unchecked. ${error.message}`);
    return undefined;
  }
  const residues = new Uint32Array(dealt.length);
  return {
    add(place, chunk, symbols) {
      residues[place] = addChunkResidue(residues[place]!, keys, chunk, symbols);
    },
    passes: (place) => isSoundReport(keys, residues[place]!, dealt[place]!),
  };
}
