// The one shape that YAML and objects are turned into before they are read.
import { HushsumError } from '../../../scheme/error.js';

/**
 * A fleet's settings before they are checked. Every scalar is the text that the user wrote, so the name 007 and the
 * step 0.10 lose nothing, and keys are in a `Map`, so `__proto__` is a key like any other.
 */
export interface Tree {
  value: string | null | Tree[] | Map<string, Tree>;
  /** Counted from 1. Settings that came as an object have none. */
  line?: number;
  /** Unquoted text that a comment like `#3` follows, which the user may have meant as part of it. */
  cutShort?: true;
}

/** A valid fleet nests four deep. */
export const MAX_DEPTH = 16;

export function treeOfObject(input: unknown, depth = 0): Tree {
  if (depth > MAX_DEPTH)
    throw new HushsumError('The fleet is nested too deeply. Check that it does not contain itself.', 'bad-fleet');
  if (input === null || input === undefined) return { value: null };
  if (Array.isArray(input)) return { value: Array.from(input, (item) => treeOfObject(item, depth + 1)) };
  if (typeof input === 'object') {
    const given = Object.entries(input).filter(([, value]) => value !== undefined);
    return { value: new Map(given.map(([key, value]) => [key, treeOfObject(value, depth + 1)])) };
  }
  const printable = typeof input === 'number' || typeof input === 'boolean' || typeof input === 'bigint';
  return { value: typeof input === 'string' ? input : printable ? String(input) : null };
}
