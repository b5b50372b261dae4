// Uniform symbols from the system's generator.
import { randomFillSync } from 'node:crypto';

/** Fills `target` with uniform bytes. */
export type RandomBytes = (target: Uint8Array) => void;

export const systemRandom: RandomBytes = (target) => {
  randomFillSync(target);
};

/** Uniform symbols by rejection: a draw keeps as many bits as p − 1 has, and is dropped unless it is below p. */
export function randomSymbols(target: Uint32Array, p: number, random: RandomBytes): void {
  const mask = 0xffff_ffff >>> Math.clz32(p - 1);
  for (let kept = 0; kept < target.length;) {
    random(new Uint8Array(target.buffer, target.byteOffset + 4 * kept, 4 * (target.length - kept)));
    kept = keepBelow(target, kept, mask, p);
  }
}

/** Moves the usable draws from `start` on to the front, and returns where they end. */
function keepBelow(draws: Uint32Array, start: number, mask: number, p: number): number {
  let kept = start;
  for (let i = start; i < draws.length; i++) {
    const draw = draws[i]! & mask;
    if (draw < p) draws[kept++] = draw;
  }
  return kept;
}
