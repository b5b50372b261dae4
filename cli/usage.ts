import { InvalidArgumentError } from 'commander';
import { parseAddress } from '../protocol/wire/address.js';
import { parseDuration } from '../protocol/text/duration.js';
import type { Address } from '../protocol/fleet/fleet.js';
import { grouped } from '../protocol/text/wording.js';
import { HushsumError } from '../scheme/error.js';

/** Bad arguments or unreadable input, where exit code 1 has another meaning. Exits with 2. */
export class UsageError extends HushsumError {
  override readonly code = 'usage';
}

export function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^-?\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${grouped(min)} to ${grouped(max)}, in digits alone.`);
  };
}

export function probability(text: string): number {
  const value = text.trim() === '' ? NaN : Number(text);
  if (value >= 0 && value <= 1) return value;
  throw new InvalidArgumentError('Give a probability from 0 to 1, such as 0.1 for 10%.');
}

function asArgument<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof HushsumError ? new InvalidArgumentError(error.message) : error;
    }
  };
}

/** In milliseconds. */
export const duration: (text: string) => number = asArgument((text) => parseDuration(text));

export const address: (text: string) => Address = asArgument((text) => parseAddress(text));
