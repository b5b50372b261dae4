import { once } from 'node:events';
import { createServer } from 'node:net';
import { Aedes } from 'aedes';
import { expect, it, onTestFinished } from 'vitest';
import { silentLogger as log } from '../../platform/node/log.js';
import { startRelay } from '../../relay/index.js';
import { startAgent } from '../../user-agent/index.js';
import { call } from '../support/http-client.js';
import { dealFleet, Hushsum, until } from '../support/processes.js';

it('gives every output the same energy, and no absent name, across a killed server and its catch-up', async () => {
  const { fleet, folder, devices } = await dealFleet(
    {
      ...{ period: '500ms', deadline: '400ms', grace: '2s', align: true, attendance: 'private' },
      noise: { epsilon: 50 },
      channels: { used: { type: 'number', min: 0, max: 2, step: 0.001, take: 'sum', unit: 'kWh' } },
    },
    500,
  );
  const [absent, ...present] = devices;
  let opened = 0;
  const read = (round) => ((opened = Math.max(opened, round)), { used: 0.125 });
  const nodes = await Promise.all([
    ...fleet.relays.map(({ name }) => startRelay(folder('relay', name), { log })),
    ...present.map((name) => startAgent(folder('device', name), { log, read })),
  ]);
  onTestFinished(async () => void (await Promise.all(nodes.map((node) => node.stop()))));

  const aedes = await Aedes.createBroker();
  const heard = new Map();
  aedes.on('publish', ({ topic, payload }) => heard.set(topic.split('/').at(-1), String(payload)));
  const broker = createServer(aedes.handle).listen(0, '127.0.0.1');
  await once(broker, 'listening');
  onTestFinished(() => new Promise((resolve) => aedes.close(() => broker.close(() => resolve()))));
  const env = { HUSHSUM_PUBLISH: `mqtt://127.0.0.1:${broker.address().port}`, HUSHSUM_HOME_ASSISTANT: 'true' };
  const serve = () => new Hushsum(['server', folder('server'), '--json', '--http', '127.0.0.1:0'], { env });

  const first = serve();
  await until('three sums', () => first.lines.filter(({ status }) => status === 'partial').length >= 3);
  await first.kill('SIGKILL');
  const killedAt = opened;
  await until('ten rounds without a server', () => opened >= killedAt + 10);
  const second = serve();
  const [, url] = await second.logged(/Dashboard at (\S+)/);
  await until('the catch-up', () => second.lines.at(-1)?.round >= killedAt + 12);
  // A busy machine fails some rounds this short.
  await until(
    'eleven sums',
    () => [...first.lines, ...second.lines].filter(({ status }) => status !== 'failed').length > 10,
  );
  const paths = ['healthz', 'metrics', 'api/status', 'api/results', 'api/results.csv', 'api/results.csv?wide'];
  const answers = await Promise.all(paths.map(async (path) => (await call(`${url}/${path}`)).text));
  expect(await second.kill()).toBe(0);
  expect([...answers, ...heard.values(), second.stdout].filter((text) => text.includes(absent))).toEqual([]);

  const stored = async (...flags) => {
    const run = new Hushsum(['results', folder('server'), '--json', ...flags]);
    await run.exited;
    return run.lines;
  };
  const wattHours = (rows) => rows.reduce((all, row) => all + Math.round(1000 * (row.channels.used?.sum ?? 0)), 0);
  const [rounds, days] = await Promise.all([stored(), stored('--every', '1d')]);
  const [, total] = Object.entries(JSON.parse(heard.get('state'))).find(([id]) => /^ch_used_total_\w{10}$/.test(id));
  expect(rounds.filter(({ status }) => status !== 'failed').length).toBeGreaterThan(10);
  // A result that was being synced at the stop is stored, but reaches the outputs only at the next start.
  const announced = rounds.filter(({ round }) => round <= second.lines.at(-1).round);
  expect([total, wattHours(days)]).toEqual([wattHours(announced) / 1000, wattHours(rounds)]);
});
