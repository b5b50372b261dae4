// `hushsum audit`: decides whether it was given a matrix or a batch, and sets the exit code.
import { statSync } from 'node:fs';
import { auditBatch } from '../../../dealer/audit/batch.js';
import { MAX_MATRIX_FILE_BYTES, parseMatrixFile } from '../../../dealer/audit/matrix-file.js';
import { fileError } from '../../../platform/storage/file-error.js';
import { readUserFile } from '../../../platform/storage/read-file.js';
import { grouped } from '../../../protocol/text/wording.js';
import { auditMatrix, auditWork, MAX_AUDIT_WORK, type KeyMatrix, type Leak } from '../../../scheme/audit/audit.js';
import { HushsumError } from '../../../scheme/error.js';
import { systemRandom } from '../../../scheme/field/random.js';
import { colludingSetBits, colludingSets } from '../../../scheme/designs/rates.js';
import { batchText, matrixText, type MatrixVerdict } from './text.js';
import { progressBar, type ProgressBar } from '../../progress.js';
import { asUsageError, UsageError } from '../../usage.js';

export interface AuditFlags {
  json?: boolean;
  sample?: number;
}

/** Prints the audit, and returns whether it found no fault. */
export function runAudit(path: string, flags: AuditFlags): boolean {
  const bar = progressBar('Auditing');
  try {
    const { sound, json, text } = isFolder(path) ? auditFolder(path, flags, bar) : auditFile(path, flags, bar);
    bar.finish();
    process.stdout.write(flags.json ? `${JSON.stringify(json)}\n` : text);
    return sound;
  } catch (error) {
    bar.finish();
    // Exit code 1 means that the keys are unsafe, so input that cannot be judged must not use it.
    throw asUsageError(error);
  }
}

interface Outcome {
  sound: boolean;
  json: object;
  text: string;
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch (error) {
    throw fileError(error, 'read', path);
  }
}

function auditFolder(path: string, { sample }: AuditFlags, bar: ProgressBar): Outcome {
  if (sample !== undefined) throw new UsageError('--sample is for matrix files. Leave it out to audit a batch.');
  const audit = auditBatch(path, { onProgress: (done, total) => bar.update(done, total) });
  return { sound: audit.sound, json: audit, text: batchText(audit) };
}

function auditFile(path: string, { sample }: AuditFlags, bar: ProgressBar): Outcome {
  const keys = parseMatrixFile(readUserFile(path, MAX_MATRIX_FILE_BYTES), path);
  if (auditWork(keys, keys.columns, sample) > MAX_AUDIT_WORK) throw tooLarge(keys, path, sample !== undefined);
  const { correct, leaks } = auditMatrix(keys, {
    sample: sample === undefined ? undefined : { sets: sample, random: systemRandom },
    onProgress: (done, total) => bar.update(done, total),
  });
  const exhaustive = sample === undefined;
  const secure = (role: Leak['party']['role']): boolean | null =>
    leaks.some(({ party }) => party.role === role) ? false : exhaustive || null;
  const verdict: MatrixVerdict = {
    correct,
    relaySecure: secure('relay'),
    serverSecure: secure('server'),
    exhaustive,
    colludingSets: sample ?? colludingSets(keys),
    leaks,
  };
  return { sound: correct && leaks.length === 0, json: verdict, text: matrixText(keys, verdict) };
}

function tooLarge(keys: KeyMatrix, path: string, sampling: boolean): HushsumError {
  const fitting = [1e6, 1e5, 1e4, 1000, 100, 10, 1].find(
    (sets) => auditWork(keys, keys.columns, sets) <= MAX_AUDIT_WORK,
  );
  if (fitting === undefined) {
    return new HushsumError(
      `${path} is too large to audit, even by sampling. Audit the same design for a smaller fleet.`,
      'too-large',
    );
  }
  if (sampling)
    return new HushsumError(`That many samples of ${path} would take too long. Use --sample ${fitting}.`, 'too-large');
  const bits = colludingSetBits(keys);
  const count = bits < 40 ? grouped(colludingSets(keys)) : `about 10^${Math.round(bits * Math.log10(2))}`;
  return new HushsumError(
    `${path} has too many colluding sets to check them all: ${count} for each party. Use --sample ${fitting} to try random ones. Sampling can find a leak, but cannot show that there is none.`,
    'too-large',
  );
}
