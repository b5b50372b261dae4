import { createHash } from 'node:crypto';
import { HushsumError } from '../../scheme/error.js';

const VERSION = 1;
const BLANK = '0'.repeat(64);

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** JSON that names its format and version, and holds the SHA-256 of its own text with that one field zeroed. */
export function sealDocument(format: string, body: object): { text: string; sha256: string } {
  const blank = `${JSON.stringify({ format, version: VERSION, sha256: BLANK, ...body })}\n`;
  const digest = sha256(blank);
  return { text: blank.replace(BLANK, digest), sha256: digest };
}

/** The checksum vouches that hushsum wrote the text, so the body needs no second check of its shape. */
export function openDocument<Body>(format: string, text: string, path: string): { body: Body; sha256: string } {
  const damaged = (): HushsumError =>
    new HushsumError(
      `${path} is damaged or was edited: it does not match its checksum. Copy this one file again from the dealer's output, or deal a new batch.`,
    );
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may hold a link key.
    throw damaged();
  }
  const { format: found, version, sha256: digest, ...body } = (parsed ?? {}) as Record<string, unknown>;
  if (found !== format) throw new HushsumError(`${path} is not a ${format} file. Check the path.`);
  if (typeof version === 'number' && version > VERSION) {
    throw new HushsumError(
      `${path} has format version ${version}, but this hushsum reads ${VERSION}. Upgrade hushsum.`,
    );
  }
  if (typeof digest !== 'string' || sha256(text.replace(digest, BLANK)) !== digest) throw damaged();
  return { body: body as Body, sha256: digest };
}
