// Reads the values of flags that several commands share.
import { InvalidArgumentError } from 'commander';
import { parseAddress } from '../protocol/wire/address.js';
import { formatDuration, parseDuration } from '../protocol/text/duration.js';
import type { Address, Fleet } from '../protocol/fleet/fleet.js';
import { counted, grouped } from '../protocol/text/wording.js';
import { HushsumError } from '../scheme/error.js';

/** Bad arguments or unreadable input, where exit code 1 has another meaning. Exits with 2. */
export class UsageError extends HushsumError {
  override readonly code = 'usage';
}

/** Makes an expected failure exit with 2. A bug stays what it is. */
export function asUsageError(error: unknown): unknown {
  return error instanceof HushsumError ? new UsageError(error.message) : error;
}

export function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^-?\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${grouped(min)} to ${grouped(max)}, in digits alone.`);
  };
}

/** `0.2` or `20%`. */
export function probability(text: string): number {
  const percent = /^\s*([\d.]+)\s*%\s*$/.exec(text)?.[1];
  // Moving the point, unlike dividing by 100, gives exactly the number that the fraction would.
  const value = text.trim() === '' ? NaN : Number(percent === undefined ? text : `${percent}e-2`);
  if (value >= 0 && value <= 1) return value;
  throw new InvalidArgumentError('Give a probability from 0 to 1, such as 0.1, or a percentage, such as 10%.');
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

/** What `--rounds` said: a count, or a time that only a fleet's period turns into one. */
export type Rounds = number | { lastingMs: number; max: number };

/** Reads `--rounds 43200` or `--rounds 30d`. Pass the result to `countRounds`. */
export function roundsOrDuration(max: number): (text: string) => Rounds {
  return (text) => {
    try {
      if (/^[-\d\s.]*$/.test(text)) return integer(1, max)(text);
      const lastingMs = parseDuration(text);
      if (lastingMs > 0) return { lastingMs, max };
    } catch (error) {
      if (!(error instanceof HushsumError || error instanceof InvalidArgumentError)) throw error;
    }
    throw new InvalidArgumentError(
      `Give a whole number from 1 to ${grouped(max)}, in digits alone, or a duration such as 12h or 30d.`,
    );
  };
}

/** A duration gives the fewest rounds that last it. */
export function countRounds(rounds: Rounds, { periodMs }: Pick<Fleet, 'periodMs'>): number {
  if (typeof rounds === 'number') return rounds;
  const flag = `--rounds ${formatDuration(rounds.lastingMs)}`;
  if (periodMs === null) {
    throw new UsageError(
      `${flag} needs a period, and this fleet's rounds open on request. Give a count, such as --rounds 1000.`,
    );
  }
  const count = Math.ceil(rounds.lastingMs / periodMs);
  if (count <= rounds.max) return count;
  throw new UsageError(
    `${flag} is ${counted(count, 'round')} at one every ${formatDuration(periodMs)}, and the most is ` +
      `${grouped(rounds.max)}. Give at most ${formatDuration(rounds.max * periodMs)}.`,
  );
}
