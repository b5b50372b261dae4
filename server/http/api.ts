// The routes that docs/outputs.md promises.
import type { HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { deviceCount } from '../../protocol/fleet/fleet.js';
import { formatFigures, formatResult } from '../../protocol/results/result-json.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { HushsumError } from '../../scheme/error.js';
import { CSV_HEADER, csvRows } from '../results/result-csv.js';
import type { ResultRange } from '../results/result-range.js';
import { VECTOR_FIGURES, vectorFile, type VectorFigure } from '../results/result-vector.js';
import { SELECTION_KEYS } from '../results/selection.js';
import type { ServerView } from '../view.js';
import { resultEvent, type EventStreams } from './event-stream.js';
import { sendTexts, type NodeContext, type Ranges } from './long-answer.js';
import { readPage, type Page } from './page.js';
import { allowOnly, badRequest, RANGE_PARAMETERS, readRange, wholeNumber } from './query.js';

const JSON_TYPE = 'application/json';
const CSV_TYPE = 'text/csv; charset=utf-8';

export async function openRound(view: ServerView, c: NodeContext): Promise<RoundResult> {
  // The fleet's deadline bounds this wait, and may be longer than the connection's timeout.
  c.env.incoming.setTimeout(0);
  try {
    return await view.openRound();
  } catch (error) {
    throw error instanceof HushsumError ? new HTTPException(503, { message: error.message }) : error;
  }
}

async function* jsonList(
  rows: ReturnType<ResultRange['rows']> | RoundResult[],
  next: string | null,
): AsyncGenerator<string> {
  yield '{"results":[';
  let separator = '';
  for await (const row of rows) {
    yield `${separator}\n${formatFigures(row)}`;
    separator = ',';
  }
  yield `\n],"next":${JSON.stringify(next)}}\n`;
}

function* csvPage({ results }: Page): Generator<string> {
  yield CSV_HEADER;
  for (const result of results) yield* csvRows(result);
}

function queryOf(c: NodeContext): URLSearchParams {
  return new URL(c.req.url).searchParams;
}

function wantedVector(query: URLSearchParams): [channel: string, figure: VectorFigure] {
  const channel = query.get('channel');
  const figure = VECTOR_FIGURES.find((name) => name === (query.get('figure') ?? 'mean'));
  if (channel === null) throw badRequest('channel must be given, and name a vector.');
  if (!figure) throw badRequest('figure must be mean or sum.');
  return [channel, figure];
}

function sendVector(c: NodeContext, result: RoundResult | undefined, wanted: [string, VectorFigure]): Response {
  try {
    const file = Buffer.concat(vectorFile(result, ...wanted));
    return c.body(file, 200, { 'Content-Type': 'application/octet-stream', 'Hushsum-Round': String(result?.round) });
  } catch (error) {
    throw error instanceof HushsumError ? new HTTPException(404, { message: error.message }) : error;
  }
}

export function apiRoutes(view: ServerView, streams: EventStreams, ranges: Ranges): Hono<{ Bindings: HttpBindings }> {
  const api = new Hono<{ Bindings: HttpBindings }>();

  function pageFor(c: NodeContext): Page {
    const page = readPage(view, new URL(c.req.url), c.req.header('X-Forwarded-Prefix'));
    if (page.link) c.header('Link', `<${page.link}>; rel="next"`);
    return page;
  }
  api.get('/results', (c) => {
    const query = queryOf(c);
    if (query.has('every')) {
      allowOnly(query, SELECTION_KEYS);
      return sendTexts(c, JSON_TYPE, jsonList(ranges.open(c, readRange(query)).rows(), null));
    }
    const { results, next } = pageFor(c);
    return sendTexts(c, JSON_TYPE, jsonList(results, next));
  });
  api.get('/results.csv', (c) => {
    const query = queryOf(c);
    if (!query.has('every') && !query.has('wide')) return sendTexts(c, CSV_TYPE, csvPage(pageFor(c)));
    allowOnly(query, [...(query.has('every') ? SELECTION_KEYS : RANGE_PARAMETERS), 'wide']);
    if (!['', 'true', '1'].includes(query.get('wide') ?? '')) throw badRequest('wide must be true, or left out.');
    c.header('Content-Disposition', 'attachment; filename="results.csv"');
    return sendTexts(c, CSV_TYPE, ranges.open(c, readRange(query)).wideCsv());
  });
  api.get('/results.npy', (c) => {
    const query = queryOf(c);
    allowOnly(query, ['channel', 'figure', ...RANGE_PARAMETERS]);
    const wanted = wantedVector(query);
    const [result] = view.results({ ...readRange(query), order: 'newest-first' });
    return sendVector(c, result, wanted);
  });
  api.post('/rounds.npy', async (c) => {
    allowOnly(queryOf(c), ['channel', 'figure']);
    const wanted = wantedVector(queryOf(c));
    // A round spends keys, so a mistake is caught before it opens.
    const spec = view.status().fleet.channels.find(({ name }) => name === wanted[0]);
    if (spec?.type !== 'vector') throw badRequest("channel must be the name of one of the fleet's vectors.");
    if (spec.maxWeight !== undefined && wanted[1] === 'sum')
      throw badRequest('figure must be mean in a weighted vector.');
    return sendVector(c, await openRound(view, c), wanted);
  });

  const render = resultEvent('result', formatResult);
  api.get('/events', (c) => {
    // A browser reconnects to the same URL, so the header is the newer of the two.
    const lastId = wholeNumber('Last-Event-ID', c.req.header('Last-Event-ID'));
    return streams.open(c, { after: lastId ?? wholeNumber('after', c.req.query('after')), render });
  });

  api.post('/rounds', async (c) =>
    c.body(`${formatResult(await openRound(view, c))}\n`, 200, { 'Content-Type': JSON_TYPE }),
  );

  api.get('/status', (c) => {
    const { fleet, phase, round, roundsLeft, relays, health, refill } = view.status();
    const { name, periodMs } = fleet;
    return c.json({
      fleet: name,
      phase,
      round,
      roundsLeft,
      periodMs,
      devices: deviceCount(fleet),
      relays,
      health,
      refill,
    });
  });
  return api;
}
