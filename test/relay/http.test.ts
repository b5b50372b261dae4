import { afterAll, expect, it } from 'vitest';
import { serveRelayHttp } from '../../relay/http.js';
import { call } from '../support/http-client.js';
import { LOOPBACK } from '../support/stored-view.js';

const token = 'a-token-for-this-test';
const state = {
  name: 'north "wing"\n\\',
  devices: 12,
  connectedDevices: 9,
  parentConnected: true,
  round: 7,
  roundsLeft: 93,
  health: {
    problems: [],
    waitingRounds: 0,
    quietDevices: [{ name: 'n-1', since: '2026-01-01T00:00:00Z', why: 'refused' }],
  },
  counts: { 'report-accepted': 60, 'oversized-packet': 2 },
};
const http = await serveRelayHttp({ status: () => state }, { address: LOOPBACK, token });
afterAll(() => http.close());

const scrape = async () => (await call(`${http.url}/metrics`, { Authorization: `Bearer ${token}` })).text.split('\n');

it('exports running totals as they stand at each scrape, and its name as text', async () => {
  expect(await scrape()).toEqual(
    expect.arrayContaining([
      '# TYPE hushsum_events_total counter',
      'hushsum_events_total{event="oversized-packet"} 2',
      'hushsum_relay_devices_connected 9',
      'hushsum_relay_round 7',
      'hushsum_relay_healthy 1',
      'hushsum_relay_devices_quiet{why="refused"} 1',
      'hushsum_relay_devices_quiet{why="no-reading"} 0',
      'hushsum_key_rounds_left 93',
      String.raw`hushsum_relay_info{relay="north \"wing\"\n\\"} 1`,
    ]),
  );
  state.counts['report-accepted'] = 61;
  state.round = null;
  const lines = await scrape();
  expect(lines).toContain('hushsum_events_total{event="report-accepted"} 61');
  expect(lines.filter((line) => line.startsWith('hushsum_relay_round '))).toEqual([]);
});

it('guards its metrics, and tells anyone its health', async () => {
  const health = () => call(`${http.url}/healthz`).then((answer) => [answer.status, answer.json().status]);
  expect((await call(`${http.url}/metrics`)).status).toBe(401);
  expect(await health()).toEqual([200, 'ok']);
  state.health.waitingRounds = 40;
  expect((await call(`${http.url}/healthz`)).json()).toEqual({ status: 'ok', waitingRounds: 40 });
  state.health.problems = [{ code: 'rounds-failing', text: '' }];
  expect(await health()).toEqual([503, 'rounds-failing']);
  expect(await scrape()).toEqual(
    expect.arrayContaining(['hushsum_relay_healthy 0', 'hushsum_relay_rounds_waiting 40']),
  );
  state.parentConnected = false;
  expect(await health()).toEqual([503, 'server-unreachable']);
  state.roundsLeft = 0;
  expect(await health()).toEqual([503, 'out-of-keys']);
});
