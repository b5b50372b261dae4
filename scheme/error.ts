/**
 * A failure that a user can act on. Its message names the cause and the cure, and is printed without a stack trace.
 * It never holds a pad, a share, a link key or a reading.
 */
export class HushsumError extends Error {
  override readonly name: string = 'HushsumError';
}
