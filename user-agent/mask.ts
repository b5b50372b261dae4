// The one step that a device's privacy rests on: adding the pad.
import { bytesOf, chunkCount, chunkOf } from '../protocol/wire/chunks.js';
import { encodeMessage } from '../protocol/wire/messages.js';
import type { DeviceKeys } from '../protocol/batch/node-keys.js';
import { addInto } from '../scheme/kernels/kernels.js';

export interface PadReader {
  read(round: number, chunk: number, use: (pad: Uint32Array) => void): void;
}

/** X = W + Z, framed as one message per chunk. `input` is masked in place and is of no use afterwards. */
export function maskReport(
  { batch, prime }: Pick<DeviceKeys, 'batch' | 'prime'>,
  pads: PadReader,
  round: number,
  input: Uint32Array,
): Uint8Array[] {
  const messages: Uint8Array[] = [];
  for (let chunk = 0; chunk < chunkCount(input.length); chunk++) {
    const symbols = chunkOf(input, chunk);
    pads.read(round, chunk, (pad) => {
      addInto(symbols, pad, prime);
      messages.push(encodeMessage({ type: 'report', batch, round, chunk, symbols: bytesOf(symbols) }));
    });
  }
  return messages;
}
