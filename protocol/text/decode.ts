// Turns the bytes of a file into text, whatever encoding it was saved in.
import { HushsumError } from '../../scheme/error.js';
import { quote } from './wording.js';

export interface DecodedText {
  /** Without a byte-order mark. Line endings are as they were. */
  text: string;
  /** Such as `utf-8`, `utf-16le` or `windows-1252`. */
  encoding: string;
  /** The bytes were not UTF-8 and nothing named their code page, so letters outside ASCII may be misread. */
  guessed: boolean;
}

const MARKS: [encoding: string, mark: number[]][] = [
  ['utf-32', [0xff, 0xfe, 0, 0]],
  ['utf-32', [0, 0, 0xfe, 0xff]],
  ['utf-8', [0xef, 0xbb, 0xbf]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
];

const SNIFFED_BYTES = 4096;

/** No other text holds zero bytes. In UTF-16 every digit, comma and line end has one, always on the same side. */
function unmarkedUtf16(bytes: Uint8Array): string | undefined {
  const length = Math.min(bytes.length, SNIFFED_BYTES);
  let lean = 0;
  for (let index = 0; index < length; index++) if (bytes[index] === 0) lean += index % 2 === 1 ? 1 : -1;
  if (Math.abs(lean) * 16 <= length) return undefined;
  return lean > 0 ? 'utf-16le' : 'utf-16be';
}

function standardName(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new HushsumError(`${quote(label)} is not a known encoding. Try utf-8, utf-16le or windows-1252.`, 'bad-file');
  }
}

function decodeStrictly(bytes: Uint8Array, encoding: string): string | null {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    if (encoding === 'utf-8') return decoder.decode(bytes);
    // Outside streaming mode some Node releases read windows-1252 as Latin-1, which loses € and curly quotes.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (error) {
    if (error instanceof TypeError) return null;
    throw error;
  }
}

/**
 * A byte-order mark decides, then the `encoding` given, then the bytes themselves: UTF-16, UTF-8, and as a last resort
 * Windows-1252. An error does not name the file; the caller puts that in front.
 */
export function decodeText(bytes: Uint8Array, encoding?: string): DecodedText {
  const given = encoding === undefined ? undefined : standardName(encoding);
  const marked = MARKS.find(([, mark]) => mark.every((byte, index) => bytes[index] === byte))?.[0];
  if (marked === 'utf-32') throw new HushsumError('The text is in UTF-32. Save it as UTF-8.', 'bad-file');

  const known = marked ?? given ?? unmarkedUtf16(bytes);
  const read = decodeStrictly(bytes, known ?? 'utf-8');
  const guessed = read === null && known === undefined;
  const used = guessed ? 'windows-1252' : (known ?? 'utf-8');
  const text = guessed ? decodeStrictly(bytes, used) : read;
  if (text === null)
    throw new HushsumError(`The text is not valid ${used}, or is cut short. Save it again as UTF-8.`, 'bad-file');
  if (text.includes('\0'))
    throw new HushsumError('This is not a text file: it holds zero bytes. Save it as UTF-8 text.', 'bad-file');
  return { text, encoding: used, guessed };
}
