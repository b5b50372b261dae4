import { HushsumError } from '../../scheme/error.js';

const ADVICE: Record<string, string> = {
  ENOSPC: 'the disk is full. Free some space and start again; what was stored before is safe',
  EDQUOT: 'the disk quota is used up. Free some space and start again; what was stored before is safe',
  EFBIG: 'the file would pass a size limit. Raise the limit and start again; what was stored before is safe',
  EROFS: 'the file system is read-only. Remount it for writing, or replace the card if it turned so by itself',
  EACCES: 'permission denied. Run as the user who owns it, or change its owner',
  EPERM: 'the operation is not permitted. Run as the user who owns it, or change its owner',
  ENOENT: 'there is no such file or folder. Check the path',
  ENOTDIR: 'a part of the path is a file, not a folder. Check the path',
  EISDIR: 'it is a folder, not a file. Check the path',
  EMFILE: 'too many files are open. Raise the limit (ulimit -n, or LimitNOFILE under systemd)',
  EIO: 'the disk reported an I/O error. Check or replace it',
};

export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Turns a failed system call into advice. Anything else is a bug and passes through. */
export function fileError(error: unknown, action: string, path: string): Error {
  const code = errorCode(error);
  if (error instanceof HushsumError || code === undefined || code.startsWith('ERR_')) return error as Error;
  return new HushsumError(`Cannot ${action} ${path}: ${ADVICE[code] ?? `the system said ${code}`}.`, {
    code: code === 'ENOSPC' || code === 'EDQUOT' ? 'disk-full' : 'disk',
    cause: error,
  });
}
