import { seededBytes } from '../support/seeded-symbols.js';

/** Repeatable whole numbers below a bound. */
export function seededDraws(seed: string) {
  const fill = seededBytes(seed);
  return (bound: number) => {
    const bytes = Buffer.alloc(4);
    fill(bytes);
    return bytes.readUInt32LE() % bound;
  };
}
