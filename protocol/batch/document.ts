// The envelope of every stored JSON document: its format, its version and its checksum.
import { createHash } from 'node:crypto';
import { HushsumError } from '../../scheme/error.js';

const BLANK = '0'.repeat(64);

/** A stored format. `versions[n − 1]` turns a body that was written at version n into today's, defaults filled in. */
export interface DocumentFormat<Body> {
  name: string;
  versions: readonly ((stored: never) => Body)[];
  /** The version that a body is written at, where that is not always the newest. */
  versionFor?(body: Body): number;
}

/** A body as it was before the fields in `Added` existed. */
export type Before<Body, Added> = Omit<Body, keyof Added> & Partial<Pick<Body, keyof Added & keyof Body>>;

function versionOf<Body>(format: DocumentFormat<Body>, body: Body): number {
  return format.versionFor?.(body) ?? format.versions.length;
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** JSON that names its format and version, and holds the SHA-256 of its own text with that one field zeroed. */
export function sealDocument<Body extends object>(
  format: DocumentFormat<Body>,
  body: Body,
): { text: string; sha256: string } {
  const blank = `${JSON.stringify({ format: format.name, version: versionOf(format, body), sha256: BLANK, ...body })}\n`;
  const digest = sha256(blank);
  return { text: blank.replace(BLANK, digest), sha256: digest };
}

/** The checksum vouches that hushsum wrote the text, so the body needs no second check of its shape. */
export function openDocument<Body>(
  format: DocumentFormat<Body>,
  text: string,
  path: string,
): { body: Body; sha256: string } {
  const damaged = (): HushsumError =>
    new HushsumError(
      `${path} is damaged or was edited: it does not match its checksum. Copy this one file again from the dealer's output, or deal a new batch.`,
      'damaged',
    );
  const newer = (found: number, known: number): HushsumError =>
    new HushsumError(
      `${path} has format version ${found}, but this hushsum reads ${known}. Upgrade hushsum.`,
      'newer-format',
    );
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may hold a link key.
    throw damaged();
  }
  const { format: found, version, sha256: digest, ...body } = (parsed ?? {}) as Record<string, unknown>;
  if (found !== format.name)
    throw new HushsumError(`${path} is not a ${format.name} file. Check the path.`, 'wrong-folder');
  if (typeof version === 'number' && version > format.versions.length) throw newer(version, format.versions.length);
  const upgrade = typeof version === 'number' ? format.versions[version - 1] : undefined;
  if (!upgrade || typeof digest !== 'string' || sha256(text.replace(digest, BLANK)) !== digest) throw damaged();
  const upgraded = upgrade(body as never);
  if (Number(version) > versionOf(format, upgraded)) throw newer(Number(version), versionOf(format, upgraded));
  return { body: upgraded, sha256: digest };
}
