// One round's vector, as the .npy file that NumPy loads.
import { npyHeader } from '../../protocol/channels/npy.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { listNames, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';

export const VECTOR_FIGURES = ['mean', 'sum'] as const;

export type VectorFigure = (typeof VECTOR_FIGURES)[number];

/** The file in two parts, so that a long vector is not copied. It never falls back on an earlier round. */
export function vectorFile(result: RoundResult | undefined, name: string, figure: VectorFigure): Uint8Array[] {
  const refuse = (text: string): HushsumError => new HushsumError(text, 'bad-argument');
  if (!result) throw refuse('There is no such result. Wait for a round to end, or ask for an earlier one.');
  const { round, reason, channels } = result;
  if (result.status === 'failed') throw refuse(`Round ${round} failed, so it has no vector: ${reason}.`);
  const vectors = new Map(
    Object.entries(channels).flatMap(([key, each]) => ('roundingError' in each ? [[key, each] as const] : [])),
  );
  const channel = vectors.get(name);
  if (!channel) {
    const known =
      vectors.size > 0
        ? `Name one of ${listNames([...vectors.keys()].map((key) => quote(key)))}`
        : 'Ask for JSON or CSV';
    throw refuse(`Round ${round} has no vector called ${quote(name)}. ${known}.`);
  }
  const values = channel[figure];
  if (values === undefined) throw refuse(`${quote(name)} is weighted, so it has no sum. Ask for its mean.`);
  if (values === null)
    throw refuse(`Round ${round} withholds ${quote(name)}, because too few devices gave it a value.`);
  return [npyHeader(values.length), new Uint8Array(values.buffer, values.byteOffset, values.byteLength)];
}
