import { closeSync, openSync, readSync } from 'node:fs';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { fileError } from './file-error.js';

const STEP_BYTES = 1 << 20;

/** Reads a file that a user named. It may be a pipe or a device, so the limit is kept by counting. */
export function readUserFile(path: string, maxBytes: number): Buffer {
  const parts: Buffer[] = [];
  let total = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const step = Buffer.allocUnsafe(STEP_BYTES);
    for (let count; total <= maxBytes && (count = readSync(descriptor, step)) > 0; total += count) {
      parts.push(Buffer.from(step.subarray(0, count)));
    }
  } catch (error) {
    throw fileError(error, 'read', path);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (total > maxBytes) {
    throw new HushsumError(
      `${path} is larger than the limit of ${grouped(maxBytes)} bytes. Check that it is the right file, or split it.`,
      'too-large',
    );
  }
  return Buffer.concat(parts, total);
}
