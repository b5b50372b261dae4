import { createInterface } from 'node:readline';
import { parse } from 'csv-parse/sync';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { decodeNpy } from '../../protocol/channels/npy.js';
import { HushsumError } from '../../scheme/error.js';
import { HealthBoard } from '../../server/health.js';
import { MAX_EVENT_STREAMS } from '../../server/http/event-stream.js';
import { serveHttp } from '../../server/http/index.js';
import { MAX_OPEN_RANGES } from '../../server/http/long-answer.js';
import { MAX_PAGE_VALUES } from '../../server/http/page.js';
import { begin, call } from '../support/http-client.js';
import { until } from '../support/processes.js';
import { LOOPBACK, sampleResult, storedView } from '../support/stored-view.js';

let view, http;
beforeEach(async () => {
  view = storedView();
  http = await serveHttp(view, { address: LOOPBACK });
});
afterEach(async () => {
  await http.close();
  await until('every stream to let go', () => view.listeners.size === 0);
  view.remove();
});

const get = (path, headers?) => call(http.url + path, headers);
const publish = (...rounds) => view.publish(...rounds.map((round) => sampleResult(round)));
const withVector = (round, mean) => sampleResult(round, { channels: { model: { count: 4, mean, roundingError: 1 } } });

async function pages(path) {
  const found = [];
  while (path) {
    const { results, next } = (await get(path)).json();
    found.push(results.map((result) => result.round));
    path = next;
  }
  return found;
}

async function eventsUpTo(response, lastRound) {
  const rounds = [];
  for await (const line of createInterface({ input: response })) {
    if (line.startsWith('data: ')) rounds.push(JSON.parse(line.slice(6)).round);
    if (rounds.at(-1) === lastRound) break;
  }
  response.destroy();
  return rounds;
}

describe('results', () => {
  it('come in pages, in either order, across gaps', async () => {
    expect(await pages('/api/results')).toEqual([[]]);
    publish(1, 2, 5, 6, 9, 10);
    expect(await pages('/api/results?limit=3')).toEqual([
      [1, 2, 5],
      [6, 9, 10],
    ]);
    expect(await pages('/api/results?limit=2&order=newest-first&after=1&before=10')).toEqual([
      [9, 6],
      [5, 2],
    ]);
    expect((await get('/api/results?after=9')).json().results).toEqual([sampleResult(10)]);
  });

  it('come in shorter pages when they are large', async () => {
    view.publish(...[1, 2, 3].map((round) => withVector(round, new Float64Array(MAX_PAGE_VALUES / 2))));
    expect(await pages('/api/results')).toEqual([[1, 2], [3]]);
  });

  it('come as CSV, with a link to the next page', async () => {
    publish(1, 2, 3);
    const { text, headers } = await get('/api/results.csv?limit=2');
    const means = parse(text, { columns: true }).filter((row) => row.figure === 'mean');
    expect(means.map((row) => row.value)).toEqual(['-1', '-2']);
    expect(headers.link).toBe('<results.csv?limit=2&after=2>; rel="next"');
  });

  it('link to the next page behind a path prefix', async () => {
    publish(1, 2);
    const { headers } = await get('/api/results?limit=1');
    const link = new URL(/<(.*)>/.exec(headers.link)[1], 'https://hub.test/sums/api/results?limit=1');
    expect(link.href).toBe('https://hub.test/sums/api/results?limit=1&after=1');
    const next = async (prefix) => (await get('/api/results?limit=1', { 'X-Forwarded-Prefix': prefix })).json().next;
    expect(await next('/sums/')).toBe('/sums/api/results?limit=1&after=1');
    expect(await next('//other.test')).toBe('/api/results?limit=1&after=1');
  });

  it('come by time, rolled up, and as a whole file for a spreadsheet', async () => {
    publish(...Array.from({ length: 150 }, (_, index) => index + 1));
    const range = 'since=2026-01-01T01:02&until=2026-01-01T01:05&zone=Europe/Berlin';
    expect(await pages(`/api/results?${range}&limit=2`)).toEqual([[2, 3], [4]]);
    expect((await get(`/api/results?${range}&every=1d`)).json()).toMatchObject({
      results: [
        { start: '2026-01-01T01:02:00+01:00', rounds: 3, lacking: 0, channels: { temp: { sum: -12, mean: -3 } } },
      ],
      next: null,
    });
    const rows = async (query) => parse((await get(`/api/results.csv?${query}`)).text, { columns: true, bom: true });
    expect((await rows('wide')).map((row) => Number(row['temp mean']))).toEqual(
      Array.from({ length: 150 }, (_, index) => -index - 1),
    );
    for (let again = 0; again <= MAX_OPEN_RANGES; again++) {
      expect((await rows('every=1h')).map(({ rounds, lacking }) => `${rounds} ${lacking}`)).toEqual([
        '59 0',
        '60 0',
        '31 29',
      ]);
    }
  });

  it("give the newest round's vector to NumPy, and never an older one in place of a failed round's", async () => {
    view.publish(withVector(1, Float64Array.of(1, 2)), withVector(2, Float64Array.of(0.1, -3)));
    const load = async (query) => {
      const answer = await begin(`${http.url}/api/results.npy?${query}`);
      return [answer.headers['hushsum-round'], ...decodeNpy(Buffer.concat(await answer.toArray()), 'answer')];
    };
    expect(await load('channel=model')).toEqual(['2', 0.1, -3]);
    expect((await get('/api/results.csv?wide')).text).toContain('model mean 1');
    view.publish(sampleResult(3, { status: 'failed', reason: 'too few', channels: {} }));
    expect((await get('/api/results.npy?channel=model')).json().error).toContain('Round 3 failed');
    expect(await load('channel=model&before=2')).toEqual(['1', 1, 2]);
    expect((await call(`${http.url}/api/rounds.npy?channel=temp`, {}, 'POST')).status).toBe(400);
    expect([...view.results()]).toHaveLength(3);
    view.publish(withVector(4, new Float64Array(20_000)));
    expect(await get('/api/results.csv?wide')).toMatchObject({
      status: 400,
      text: expect.stringContaining('too many for a spreadsheet'),
    });
  });

  it.each([
    'since=today',
    'every=1d&limit=5',
    'limit=0',
    'limit=10001',
    'after=-1',
    'before=1e3',
    'order=up',
    'afer=1',
  ])('refuse %s', async (query) => {
    const answer = await get(`/api/results?${query}`);
    expect([answer.status, answer.json()]).toEqual([400, { error: expect.stringMatching(/must be|only parameters/) }]);
  });

  it('report a damaged file by name, and the server goes on', async () => {
    view.results = function* () {
      yield sampleResult(1);
      throw new HushsumError('results/1.journal is damaged.');
    };
    const answer = await get('/api/results');
    expect([answer.status, answer.json().error]).toEqual([500, 'results/1.journal is damaged.']);
    await expect(get('/api/events?after=0')).rejects.toThrow(/aborted|hang up/);
    expect((await get('/healthz')).status).toBe(200);
  });
});

describe('the event stream', () => {
  it('starts with new results, or resumes where it is told', async () => {
    publish(1, 2, 4);
    const fresh = await begin(`${http.url}/api/events`);
    const asked = await begin(`${http.url}/api/events?after=0`);
    const resumed = await begin(`${http.url}/api/events?after=0`, { 'Last-Event-ID': '2' });
    publish(5, 6);
    expect(await eventsUpTo(fresh, 6)).toEqual([5, 6]);
    expect(await eventsUpTo(asked, 6)).toEqual([1, 2, 4, 5, 6]);
    expect(await eventsUpTo(resumed, 6)).toEqual([4, 5, 6]);
  });

  it('takes nothing more for a client that has stopped reading, which then misses nothing', async () => {
    const rounds = Array.from({ length: 60 }, (_, index) => index + 1);
    const stalled = await begin(`${http.url}/api/events`);
    const stored = view.results;
    let taken = 0;
    view.results = function* (query) {
      for (const result of stored(query)) yield (taken++, result);
    };
    // 30 MB in all, which is several times what the two sockets buffer.
    view.publish(...rounds.map((round) => sampleResult(round, { reason: 'x'.repeat(500_000) })));
    for (let turn = 0; turn < 2 * rounds.length; turn++) await get('/healthz');
    expect(taken).toBeLessThan(rounds.length / 2);
    expect(await eventsUpTo(stalled, 60)).toEqual(rounds);
    expect(taken, 'results that came from disk and not from a buffer').toBeGreaterThan(rounds.length / 2);
  });

  it('has a limit on clients, and frees the place of one that leaves', async () => {
    const open = () => begin(`${http.url}/api/events`);
    const streams = await Promise.all(Array.from({ length: MAX_EVENT_STREAMS }, open));
    expect((await open()).statusCode).toBe(503);
    streams[0].destroy();
    await vi.waitFor(async () => expect((await open()).statusCode).toBe(200), 10_000);
    for (const stream of streams) stream.destroy();
  });
});

describe('opening a round', () => {
  it('needs a POST that is not from another origin', async () => {
    expect((await get('/api/rounds')).status).toBe(404);
    expect((await call(`${http.url}/api/rounds`, { Origin: 'http://other.example' }, 'POST')).status).toBe(403);
    expect((await call(`${http.url}/api/rounds`, {}, 'POST')).json()).toEqual(sampleResult(1));
  });

  it('passes on why the server cannot', async () => {
    view.openRound = () => Promise.reject(new HushsumError('The keys have run out.'));
    const answer = await call(`${http.url}/api/rounds`, {}, 'POST');
    expect([answer.status, answer.json().error]).toEqual([503, 'The keys have run out.']);
  });
});

it('is healthy only while sums come out, and names nobody in saying so', async () => {
  const board = new HealthBoard([]);
  const health = async () => {
    view.state.health = board.report(view.state);
    const answer = await get('/healthz');
    return [answer.status, answer.json()];
  };
  view.state.relays[0].connected = null;
  expect(await health()).toEqual([200, { status: 'ok' }]);
  board.published(sampleResult(1, { status: 'partial', absent: ['n1'] }));
  expect(await health()).toEqual([200, { status: 'ok', quietDevices: 1 }]);
  expect((await get('/api/status')).json().health.quietDevices).toMatchObject([{ name: 'n1', relay: 'north' }]);
  board.published(sampleResult(2, { status: 'failed', reason: 'north is wrong' }));
  expect(await health()).toEqual([503, { status: 'rounds-failing', failedRounds: 1 }]);
  view.state.relays[0].connected = false;
  expect(await health()).toEqual([503, { status: 'too-few-relays', failedRounds: 1, missingRelays: 1 }]);
  view.state.phase = 'out-of-keys';
  expect(await health()).toMatchObject([503, { status: 'out-of-keys' }]);
});

it('has metrics on how rounds go, and none on what they found', async () => {
  view.state.counts['oversized-packet'] = 3;
  view.state.refill = { relays: [], devices: ['n1'], unnamedDevices: 2, problem: null };
  view.publish(sampleResult(1), sampleResult(2), sampleResult(3, { status: 'failed', devices: 0, channels: {} }));
  const { text } = await get('/metrics');
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'hushsum_rounds_total{status="complete"} 2',
      'hushsum_rounds_total{status="partial"} 0',
      'hushsum_rounds_total{status="failed"} 1',
      'hushsum_round_duration_seconds_count 3',
      'hushsum_devices_counted 0',
      'hushsum_refill_devices_lacking 3',
      'hushsum_refill_device_lacking{device="n1"} 1',
      'hushsum_key_seconds_left 54000',
      'hushsum_relay_connected{relay="north"} 1',
      'hushsum_events_total{event="oversized-packet"} 3',
    ]),
  );
  expect(text).not.toContain('temp');
});

it('sends the dashboard a summary of a long vector that keeps its extremes', async () => {
  const mean = new Float64Array(1_000_000).fill(1);
  [mean[0], mean[999_999]] = [-5, 7];
  view.publish(withVector(1, mean));
  const [history, detail] = [await get('/dashboard/rounds'), await get('/dashboard/rounds/1')];
  expect(Object.fromEntries(history.json()[0].channels[0].figures)).toEqual({ min: -5, mean: 1, max: 7 });
  const { low, high } = detail.json().profiles[0];
  expect([low[0], low[1], high.at(-2), high.at(-1)]).toEqual([-5, 1, 1, 7]);
  expect(history.text.length + detail.text.length).toBeLessThan(5000);
});

it('asks for the token on every route with data, and grants no other origin anything', async () => {
  const locked = await serveHttp(view, { address: LOOPBACK, token: 'a-token-for-this-test' });
  const guarded = ['/metrics', '/api/status', '/api/results', '/api/results.csv', '/api/events', '/dashboard/rounds'];
  for (const path of [...guarded, '/dashboard/events']) expect((await call(locked.url + path)).status).toBe(401);
  expect((await call(`${locked.url}/api/rounds`, {}, 'POST')).status).toBe(401);
  const { status, headers, text } = await call(locked.url);
  await locked.close();
  expect(status).toBe(200);
  expect(text).not.toContain('street');
  expect(headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect(Object.keys(headers).filter((name) => /^access-control|cookie/.test(name))).toEqual([]);
});
