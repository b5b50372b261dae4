// Turns a file's bytes into text, or says what the file is instead.
import { isUtf8 } from 'node:buffer';
import { gunzipSync } from 'node:zlib';
import { decodeText, type DecodedText } from '../../protocol/text/decode.js';
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';

/** As stored, and once unpacked. */
export const MAX_FILE_BYTES = 256 * 2 ** 20;

const PACKED: [mark: string, what: string][] = [
  ['\x1f\x8b', 'is compressed twice. Unpack it first'],
  ['PK\x03\x04', 'is a zip archive or a spreadsheet. Unpack it, or save it as CSV'],
  ['\xd0\xcf\x11\xe0', 'is a spreadsheet. Save it as CSV'],
];

/** UTF-8 read as Windows-1252. */
const MISREAD_UTF8 = /[ÂÃÄÅÐÑ][^ -~À-ÿ]|[à-ï][^ -~À-ÿ]{2}/;
/** Western names have no stray symbols and no long runs of accented letters. Other code pages, misread, have both. */
const NOT_WESTERN = /[^ -~À-ÖØ-öø-ÿŒœ°ºª’–\xa0]|[^ -~]{3}/;

/** Unpacks gzip. Any other bytes are returned themselves. */
export function unpacked(name: string, bytes: Uint8Array, maxBytes = MAX_FILE_BYTES): Uint8Array {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  let plain: Buffer;
  try {
    plain = gunzipSync(bytes, { maxOutputLength: maxBytes });
  } catch (error) {
    const problem =
      (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE'
        ? `unpacks to more than ${maxBytes / 2 ** 20} MiB. Split it into several files`
        : 'is compressed with gzip, but damaged or cut off. Copy it again';
    throw new HushsumError(`${name} ${problem}.`, 'bad-recording');
  }
  if (plain.toString('latin1', 257, 263).replace(' ', '\0') !== 'ustar\0') return plain;
  throw new HushsumError(`${name} is a tar archive. Unpack it first.`, 'bad-recording');
}

/** A file's text, with every line ending in `\n`. */
export function textOf(name: string, bytes: Uint8Array, encoding: string | undefined): DecodedText {
  const start = String.fromCharCode(...bytes.subarray(0, 4));
  const packed = PACKED.find(([mark]) => start.startsWith(mark));
  if (packed) throw new HushsumError(`${name} ${packed[1]}.`, 'bad-recording');
  let decoded: DecodedText;
  try {
    decoded = decodeText(bytes, encoding);
  } catch (error) {
    if (!(error instanceof HushsumError)) throw error;
    // A logger that loses power leaves zero bytes in a file that is otherwise sound.
    const zero = start.includes('\0') || !isUtf8(bytes) ? -1 : bytes.indexOf(0);
    if (zero >= 0)
      throw new HushsumError(
        `${name}:${lineAt(bytes, zero)} holds zero bytes. Mend or delete the line.`,
        'bad-recording',
      );
    throw new HushsumError(`${name}: ${error.message} If you know its encoding, pass --encoding.`, 'bad-recording');
  }
  // Joined files carry byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
  const marked = decoded.text.replace(/\r\r\n|\r\n?/g, '\n').replace(/^\ufeff+/gm, '');
  const text = marked.endsWith('\x1a') ? marked.slice(0, -1) : marked;
  if (text.trim() === '') throw new HushsumError(`${name} is empty. Leave it out.`, 'bad-recording');
  return { ...decoded, text };
}

/** A misread name would split one device in two when another file spells it rightly. */
export function checkGuessedNames(file: string, bytes: Uint8Array, names: string[], lines: number[]): void {
  if (names.some((name) => MISREAD_UTF8.test(name))) {
    throw new HushsumError(
      `${file}:${firstLineNotUtf8(bytes)} is not UTF-8, though device names in the file are. ` +
        'Mend the line, or name the code page with --encoding.',
      'bad-recording',
    );
  }
  const garbled = names.findIndex((name) => NOT_WESTERN.test(name));
  if (garbled < 0) return;
  throw new HushsumError(
    `${file}:${lines[garbled]} is not UTF-8, and as Windows-1252 its device is ${quote(names[garbled]!)}. ` +
      'Name the code page with --encoding, such as windows-1251, shift_jis, gbk or windows-1252.',
    'bad-recording',
  );
}

function lineAt(bytes: Uint8Array, offset: number): number {
  return bytes.subarray(0, offset).reduce((line, byte) => line + Number(byte === 0x0a), 1);
}

function firstLineNotUtf8(bytes: Uint8Array): number {
  for (let [line, start] = [1, 0]; ; line++) {
    const end = bytes.indexOf(0x0a, start);
    if (end < 0 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}
