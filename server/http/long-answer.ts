// Answers that are too long to hold in memory, or to compute in one turn.
import { Readable } from 'node:stream';
import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { STALL_TIMEOUT_MS } from '../../platform/http/http-guard.js';
import { HushsumError } from '../../scheme/error.js';
import { Pace } from '../results/pace.js';
import { ResultRange, type RangeOptions } from '../results/result-range.js';
import type { ServerView } from '../view.js';
import { badRequest } from './query.js';

export type NodeContext = Context<{ Bindings: HttpBindings }>;

const PIECE_LENGTH = 64 * 1024;
/** Each takes a slice of every turn from the rounds. */
export const MAX_OPEN_RANGES = 4;

async function* inPieces(texts: AsyncIterable<string> | Iterable<string>): AsyncGenerator<Buffer> {
  const pace = new Pace();
  let piece = '';
  for await (const text of texts) {
    piece += text;
    if (piece.length < PIECE_LENGTH) continue;
    yield Buffer.from(piece);
    piece = '';
    if (pace.due) await pace.rest();
  }
  yield Buffer.from(piece);
}

/** An error before the first piece gets its own status. A later one cuts the connection, so no client takes it for whole. */
export async function sendTexts(
  c: NodeContext,
  type: string,
  texts: AsyncIterable<string> | Iterable<string>,
): Promise<Response> {
  const pieces = inPieces(texts);
  const first = await pieces.next().catch((error: unknown) => {
    throw error instanceof HushsumError && error.code === 'too-large' ? badRequest(error.message) : error;
  });
  async function* all(): AsyncGenerator<Buffer> {
    if (!first.done) yield first.value;
    yield* pieces;
  }
  return c.body(Readable.toWeb(Readable.from(all(), { highWaterMark: 1 })) as ReadableStream, 200, {
    'Content-Type': type,
  });
}

/** Opens ranges of results for requests, a few at a time. Each is read only as long as its client waits. */
export class Ranges {
  private count = 0;

  constructor(private readonly view: ServerView) {}

  open(c: NodeContext, options: Omit<RangeOptions, 'periodMs'>): ResultRange {
    if (this.count >= MAX_OPEN_RANGES) {
      throw new HTTPException(503, { message: `${MAX_OPEN_RANGES} exports are running already. Try again shortly.` });
    }
    const { socket } = c.env.incoming;
    const { outgoing } = c.env;
    const release = (): void => {
      socket.off('close', release);
      outgoing.off('finish', release);
      this.count--;
    };
    this.count++;
    socket.on('close', release);
    outgoing.on('finish', release);
    const onRest = (): void => {
      if (socket.destroyed) throw new HTTPException(503, { message: 'The client has gone.' });
      // A connection that waits for our work has not stalled.
      socket.setTimeout(STALL_TIMEOUT_MS);
    };
    return new ResultRange(this.view, { ...options, periodMs: this.view.status().fleet.periodMs, onRest });
  }
}
