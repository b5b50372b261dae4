import { crc32 } from 'node:zlib';

/** Seeded randomness (sfc32) for faults and sensor noise. Keys never come from here. */
export class Chance {
  private a: number;
  private b: number;
  private c = 0x9e3779b9;
  private counter = 1;

  /** Each `purpose` is a stream of its own, so that one more lost packet does not move every later crash. */
  constructor(seed: number, purpose: string) {
    this.a = seed | 0;
    this.b = crc32(purpose) | 0;
    for (let warmUp = 0; warmUp < 16; warmUp++) this.fraction();
  }

  /** From 0 up to but not including 1. */
  fraction(): number {
    const value = (this.a + this.b + this.counter++) | 0;
    this.a = this.b ^ (this.b >>> 9);
    this.b = (this.c + (this.c << 3)) | 0;
    this.c = (((this.c << 21) | (this.c >>> 11)) + value) | 0;
    return (value >>> 0) / 2 ** 32;
  }

  happens(probability: number): boolean {
    return probability > 0 && this.fraction() < probability;
  }

  between(low: number, high: number): number {
    return low + (high - low) * this.fraction();
  }

  /** Both ends included. */
  whole(low: number, high: number): number {
    return Math.floor(this.between(low, high + 1));
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.whole(0, items.length - 1)]!;
  }

  /** Bell-shaped, with mean 0 and standard deviation 1. */
  noise(): number {
    return 2 * (this.fraction() + this.fraction() + this.fraction() - 1.5);
  }
}
