import type { Reading } from '../../../protocol/channels/index.js';
import { grouped } from '../../../protocol/text/wording.js';

/** Room for a million floats at full precision. */
export const MAX_LINE_BYTES = 64 * 1024 * 1024;
const NEWLINE = 0x0a;
/** Past this many, bad lines are only counted, and the count is given now and then. */
const COMPLAINTS_IN_FULL = 10;
const COMPLAIN_EVERY = 1000;

/** A reading, or what is wrong with the text. The complaint never quotes it, since it may hold a reading. */
export function parseReading(text: string): Reading | string {
  let value: unknown;
  try {
    // trim() also drops a byte-order mark.
    value = JSON.parse(text.trim());
  } catch {
    return 'is not JSON. A reading looks like {"temp":21.5}.';
  }
  const isObject = typeof value === 'object' && value !== null && !Array.isArray(value);
  return isObject ? (value as Reading) : 'is not a JSON object. A reading looks like {"temp":21.5}.';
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

/** The readings in a stream of JSON lines, with a complaint in place of a bad line. No line ends the stream. */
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
  }
}
