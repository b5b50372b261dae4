// The two ways in which code fails: an error that a user can act on, and a broken invariant, which is a bug.

/** What kind of failure an error is. Programs may rely on these; the messages beside them may change. */
export type ErrorCode =
  | 'usage'
  | 'bad-argument'
  | 'bad-fleet'
  | 'infeasible-fleet'
  | 'unsuitable-design'
  | 'bad-file'
  | 'bad-reading'
  | 'bad-recording'
  | 'bad-parcel'
  | 'wrong-folder'
  | 'wrong-batch'
  | 'newer-format'
  | 'damaged'
  | 'keys-spent'
  | 'keys-exhausted'
  | 'in-use'
  | 'busy'
  | 'too-large'
  | 'disk-full'
  | 'disk'
  | 'network'
  | 'unsupported-system'
  | 'stopped'
  | 'other';

/**
 * A failure that a user can act on. Its message names the cause and the cure, and is printed without a stack trace.
 * It never holds a pad, a share, a link key or a reading.
 */
export class HushsumError extends Error {
  override readonly name: string = 'HushsumError';
  readonly code: ErrorCode;

  constructor(message?: string, kind?: ErrorCode | ErrorOptions | { code?: ErrorCode; cause?: unknown }) {
    const options: (ErrorOptions & { code?: ErrorCode }) | undefined = typeof kind === 'string' ? { code: kind } : kind;
    super(message, options);
    this.code = options?.code ?? 'other';
  }
}

/** States an invariant where state changes. A node stops on a broken one, before it can store or send anything more. */
export function invariant(holds: unknown, statement: string): asserts holds {
  if (!holds) throw new Error(`Broken invariant: ${statement}.`);
}
