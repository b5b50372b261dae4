import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { HttpBindings } from '@hono/node-server';
import { Hono, type Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { deviceCount } from '../../protocol/fleet/fleet.js';
import { formatResult } from '../../protocol/results/result-json.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { HushsumError } from '../../scheme/error.js';
import { CSV_HEADER, csvRows } from '../results/result-csv.js';
import type { ServerView } from '../view.js';
import { resultEvent, type EventStreams } from './event-stream.js';
import { readPage, wholeNumber, type Page } from './page.js';

export type NodeContext = Context<{ Bindings: HttpBindings }>;

/** Text goes out in pieces of about this many characters, and rounds get a turn between them. */
const PIECE_LENGTH = 64 * 1024;

export async function openRound(view: ServerView, c: NodeContext): Promise<RoundResult> {
  // The fleet's deadline bounds this wait, and may be longer than the connection's timeout.
  c.env.incoming.setTimeout(0);
  try {
    return await view.openRound();
  } catch (error) {
    throw error instanceof HushsumError ? new HTTPException(503, { message: error.message }) : error;
  }
}

function* jsonPage({ results, next }: Page): Generator<string> {
  yield '{"results":[';
  for (const [index, result] of results.entries()) yield `${index ? ',' : ''}\n${formatResult(result)}`;
  yield `\n],"next":${JSON.stringify(next)}}\n`;
}

function* csvPage({ results }: Page): Generator<string> {
  yield CSV_HEADER;
  for (const result of results) yield* csvRows(result);
}

async function* inPieces(texts: Iterable<string>): AsyncGenerator<Buffer> {
  let piece = '';
  for (const text of texts) {
    piece += text;
    if (piece.length < PIECE_LENGTH) continue;
    yield Buffer.from(piece);
    piece = '';
    await nextTurn();
  }
  if (piece) yield Buffer.from(piece);
}

/** The routes that docs/outputs.md promises. */
export function apiRoutes(view: ServerView, streams: EventStreams): Hono<{ Bindings: HttpBindings }> {
  const api = new Hono<{ Bindings: HttpBindings }>();

  function sendPage(c: NodeContext, type: string, render: (page: Page) => Iterable<string>): Response {
    const page = readPage(view, new URL(c.req.url), c.req.header('X-Forwarded-Prefix'));
    if (page.link) c.header('Link', `<${page.link}>; rel="next"`);
    const body = Readable.toWeb(Readable.from(inPieces(render(page)), { highWaterMark: 1 })) as ReadableStream;
    return c.body(body, 200, { 'Content-Type': type });
  }
  api.get('/results', (c) => sendPage(c, 'application/json', jsonPage));
  api.get('/results.csv', (c) => sendPage(c, 'text/csv; charset=utf-8', csvPage));

  const render = resultEvent('result', formatResult);
  api.get('/events', (c) => {
    // A browser reconnects to the same URL, so the header is the newer of the two.
    const lastId = wholeNumber('Last-Event-ID', c.req.header('Last-Event-ID'));
    return streams.open(c, { after: lastId ?? wholeNumber('after', c.req.query('after')), render });
  });

  api.post('/rounds', async (c) =>
    c.body(`${formatResult(await openRound(view, c))}\n`, 200, { 'Content-Type': 'application/json' }),
  );

  api.get('/status', (c) => {
    const { fleet, phase, round, roundsLeft, relays, health } = view.status();
    const { name, periodMs } = fleet;
    return c.json({ fleet: name, phase, round, roundsLeft, periodMs, devices: deviceCount(fleet), relays, health });
  });
  return api;
}
