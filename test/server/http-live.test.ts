import { expect, it, onTestFinished } from 'vitest';
import { startLocalFleet } from '../../firmware-sim/local-fleet.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { serveHttp } from '../../server/http/index.js';
import { call } from '../support/http-client.js';
import { LOOPBACK } from '../support/stored-view.js';

it('opens real rounds on request, serves their sums, and says when the keys are gone', async () => {
  const channels = { temp: { type: 'number', min: -50, max: 50, step: 0.1 } };
  const local = await startLocalFleet(uniformFleet({ relays: 3, devices: 2, collusion: 1, channels }), { rounds: 2 });
  onTestFinished(() => local.stop());
  const http = await serveHttp(local.server, { address: LOOPBACK });
  onTestFinished(() => http.close());
  const open = () => call(`${http.url}/api/rounds`, {}, 'POST');

  local.setReadings(() => ({ temp: -1.1 }));
  const first = (await open()).json();
  expect(first).toMatchObject({ round: 1, status: 'complete', channels: { temp: { count: 6, sum: -6.6 } } });
  local.setReadings((device) => (device === 'r2-1' ? null : { temp: 0.1 }));
  const second = (await open()).json();
  expect(second).toMatchObject({ status: 'partial', absent: ['r2-1'], channels: { temp: { count: 5, sum: 0.5 } } });

  expect((await call(`${http.url}/api/results`)).json()).toEqual({ results: [first, second], next: null });
  expect((await call(`${http.url}/api/results.csv`)).text).toContain(',complete,temp,sum,,-6.6\r\n');
  expect((await call(`${http.url}/api/status`)).json()).toMatchObject({
    phase: 'out-of-keys',
    roundsLeft: 0,
    devices: 6,
  });
  expect((await call(`${http.url}/metrics`)).text).toContain('hushsum_rounds_total{status="partial"} 1');
  expect((await call(`${http.url}/metrics`)).text).toContain('hushsum_keys_low 1');
  const refused = await open();
  expect([refused.status, refused.json().error]).toEqual([503, expect.stringMatching(/keys/i)]);
});
