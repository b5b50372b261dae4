// Reads a request's parameters, and refuses bad ones with status 400.
import { HTTPException } from 'hono/http-exception';
import { HushsumError } from '../../scheme/error.js';
import { readSelection, type Selection } from '../results/selection.js';

export function badRequest(message: string): HTTPException {
  return new HTTPException(400, { message });
}

export function wholeNumber(name: string, text: string | null | undefined): number | undefined {
  if (text === undefined || text === null) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw badRequest(`${name} must be a whole number, in digits alone.`);
  return Number(text);
}

/** A misspelt parameter would otherwise widen the answer unnoticed. */
export function allowOnly(query: URLSearchParams, names: readonly string[]): void {
  if ([...query.keys()].every((name) => names.includes(name))) return;
  throw badRequest(`The only parameters here are ${names.join(', ')}.`);
}

export const RANGE_PARAMETERS = ['after', 'before', 'since', 'until', 'zone'];

export function readRange(query: URLSearchParams): Selection & { after?: number; before?: number } {
  const [after, before] = ['after', 'before'].map((name) => wholeNumber(name, query.get(name)));
  try {
    return { after, before, ...readSelection(Object.fromEntries(query)) };
  } catch (error) {
    throw error instanceof HushsumError ? badRequest(error.message) : error;
  }
}
