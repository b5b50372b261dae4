import { expect, it, onTestFinished } from 'vitest';
import { statusText } from '../../cli/commands/status/text.js';
import { silentLogger as log } from '../../platform/node/log.js';
import { packQuiet } from '../../protocol/wire/quiet.js';
import { HealthBoard } from '../../server/health.js';
import { examineNode } from '../../status/report.js';
import { startAgent } from '../../user-agent/index.js';
import { until } from '../support/processes.js';
import { deployment } from './deployment.js';
import { withWrongKey } from './wrong-keys.js';

const reasons = ({ quietDevices }) => Object.fromEntries(quietDevices.map(({ name, why }) => [name, why]));

it('tells of failing rounds and why each device is quiet, on the server and the relays, until all is well', async () => {
  const site = await (await deployment({ deadline: '1500ms', grace: '10s' })).run();
  const { reading, folder } = site;
  const server = () => site.nodes.get('server').status().health;
  const text = async (node) => statusText(await examineNode(folder(node)));
  const problemsAt = (relay) => site.nodes.get(`relays/${relay}`).status().health.problems.length;
  const stranger = await deployment();
  await site.stop('devices/a1', 'devices/b1', 'devices/b2');
  site.reading = (device, round) => (device === 'a2' ? undefined : reading(device, round));
  const [wrongKey, wrongBatch] = [withWrongKey(folder('devices/b1')), stranger.folder('devices/b2')];
  site.folder = (node) => (node === 'devices/b1' ? wrongKey : folder(node));
  await site.start('devices/b1');
  const lost = await startAgent(wrongBatch, { log, connect: site.nodes.get('relays/b').address });
  onTestFinished(() => lost.stop());
  await until('both to be turned away', () => site.nodes.get('relays/b').status().counts['handshake-failed'] >= 4);

  expect((await site.round()).status).toBe('failed');
  const why = { a1: 'not-connected', a2: 'no-reading', b1: 'refused', b2: 'wrong-batch' };
  await until('the lists', () => server().quietDevices.filter((device) => device.why).length === 4);
  expect([server().state, server().failedRounds, reasons(server())]).toEqual(['failing', 1, why]);
  expect(await text('server')).toMatch(
    /1 FAILED in a row[^]*"a2" of relay "a" for .*: connected with no reading[^]*The last round failed/,
  );
  await until('the relays to hear', () => ['a', 'b', 'c'].every((relay) => problemsAt(relay) > 0));
  expect(await text('relays/b')).toMatch(/Quiet {2}"b2" for .*: wrong batch[^]*Rounds are failing/);

  await lost.stop();
  await site.stop('server', 'devices/b1');
  expect(await examineNode(folder('server'))).toMatchObject({ ok: false, pid: null, health: { failedRounds: 1 } });
  Object.assign(site, { reading, folder });
  await site.start('server', 'devices/b1', 'devices/b2');
  await site.linked();
  await site.expectRounds(2, 2, ['a2', 'b1', 'b2', 'c1', 'c2']);
  await until('the relays to hear', () => ['a', 'b', 'c'].every((relay) => problemsAt(relay) === 0));
  expect(await text('relays/a')).toMatch(/\nThis node is well, but 1 device is quiet\.$/);
  expect(await text('relays/b')).toMatch(/\nAll is well\.$/);
  await until('the shorter lists', () => server().quietDevices.length <= 1);
  expect([server().state, reasons(server())]).toEqual(['degraded', { a1: 'not-connected' }]);

  await site.stop('relays/c');
  await until('the loss of the relay', () => server().missingRelays.length > 0);
  expect((await examineNode(folder('server'))).problems).toEqual([
    expect.stringMatching(/^Relay "c" is missing since/),
  ]);
});

it("tells of a device whose sensor has gone quiet, of a node that is stopped, and logs a relay's absence", async () => {
  const site = await (await deployment({ deadline: '1s', grace: '500ms', threshold: 2 })).run();
  await site.stop('devices/a1');
  const device = site.folder('devices/a1');
  expect(statusText(await examineNode(device))).toMatch(/but it is not running\.$/);
  const agent = await startAgent(device, { log });
  onTestFinished(() => agent.stop());
  await until('its link', () => agent.connected);
  void agent.observe({ value: 1 });
  await site.stop('relays/c');
  const problems = async () => (await examineNode(device)).problems;
  await until('the sensor to count as quiet', async () => (await site.round()) && (await problems()).length > 0);
  expect(await problems()).toEqual([expect.stringMatching(/^The sensor has given no value/)]);
  void agent.observe({ value: 1 });
  expect(await problems()).toEqual([]);

  const counts = () => site.nodes.get('server').status().counts;
  expect(counts()['relay-missing']).toBeGreaterThan(0);
  await site.start('relays/c');
  await until('its return', async () => (await site.round()) && counts()['relay-back']);
});

it.each([
  ['a place outside the cluster', 1, packQuiet([{ place: 2, why: null, seconds: 0 }])],
  ['one place twice', 2, packQuiet(Array(2).fill({ place: 0, why: null, seconds: 0 }))],
  ['half an entry', 1, new Uint8Array(4)],
  ['more devices than there are', 3, new Uint8Array(0)],
])('the server takes no list with %s', (_, count, devices) => {
  expect(new HealthBoard([]).heard('a', ['a1', 'a2'], { count, devices })).toBe(false);
});
