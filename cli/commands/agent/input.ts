// Readings as JSON text: one in a flag, or one on each line of a stream.
import type { Reading } from '../../../protocol/channels/index.js';
import { grouped } from '../../../protocol/text/wording.js';

/** Room for a million floats at full precision. */
const MAX_LINE_BYTES = 64 * 1024 * 1024;
const NEWLINE = 0x0a;
/** Past this many, bad lines are only counted, and the count is given now and then. */
const COMPLAINTS_IN_FULL = 10;
const COMPLAIN_EVERY = 1000;

/** A JSON string, or a word that Python and C print for a float which JSON lacks. */
const STRING_OR_NON_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\b(?:NaN|nan|Infinity|inf)\b/g;

/** As `JSON.parse`, but NaN is no value and Infinity a bad one, so that neither costs the rest of the message. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    const asJson = (token: string): string => (token.startsWith('"') ? token : /nan/i.test(token) ? 'null' : '1e999');
    return JSON.parse(text.replace(STRING_OR_NON_NUMBER, asJson));
  }
}

export function isObject(value: unknown): value is Reading {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A reading, or what is wrong with the text. The complaint never quotes it, since it may hold a reading. */
export function parseReading(text: string): Reading | string {
  let value: unknown;
  try {
    // trim() also drops a byte-order mark.
    value = parseJson(text.trim());
  } catch {
    return 'is not JSON. A reading looks like {"temp":21.5}.';
  }
  return isObject(value) ? value : 'is not a JSON object. A reading looks like {"temp":21.5}.';
}

/** Each line, or null for one that was too long to keep. */
async function* boundedLines(input: AsyncIterable<Buffer>, maxBytes: number): AsyncGenerator<string | null> {
  let parts: Buffer[] = [];
  let length = 0;
  const keep = (part: Buffer): void => {
    length += part.length;
    if (length <= maxBytes) parts.push(part);
    else parts = [];
  };
  const take = (): string | null => {
    const line = length > maxBytes ? null : Buffer.concat(parts).toString();
    [parts, length] = [[], 0];
    return line;
  };
  for await (const bytes of input) {
    let start = 0;
    for (let end; (end = bytes.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      keep(bytes.subarray(start, end));
      yield take();
    }
    keep(bytes.subarray(start));
  }
  if (length > 0) yield take();
}

/** The readings in a stream of JSON lines. No line ends the stream. A bad one gives a complaint, or '' after many. */
export async function* readingLines(
  input: AsyncIterable<Buffer>,
  maxBytes = MAX_LINE_BYTES,
): AsyncGenerator<Reading | string> {
  let number = 0;
  let bad = 0;
  for await (const line of boundedLines(input, maxBytes)) {
    number++;
    if (line?.trim() === '') continue;
    const reading = line === null ? `is longer than ${grouped(maxBytes)} bytes.` : parseReading(line);
    if (typeof reading !== 'string') yield reading;
    else if (++bad <= COMPLAINTS_IN_FULL) yield `Skipped line ${number} of the input: it ${reading}`;
    else if (bad % COMPLAIN_EVERY === 0)
      yield `Skipped ${bad} bad lines so far, the last being line ${number}: it ${reading}`;
    else yield '';
  }
}
