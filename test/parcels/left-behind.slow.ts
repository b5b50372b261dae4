// Nodes that a refill has passed by, with real processes: what they are called, and whether the advice cures them.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { freePort, until } from '../support/processes.js';
import { everyoneHasIt, LONG, startedFleet } from './running-fleet.js';

it('tells a server from before a refill that removed relays to be replaced, which mends the fleet', LONG, async () => {
  const fleet = await startedFleet(1, 50);
  await fleet.expectRound(1);
  await fleet.stop('server');
  const filter = (path) => !path.endsWith('.sock');
  cpSync(fleet.folder('server'), join(fleet.root, 'backup/server'), { recursive: true, filter });
  await fleet.start('server');
  for (const relay of fleet.settings.relays.slice(1))
    Object.assign(relay, { name: `${relay.name}2`, address: `127.0.0.1:${await freePort()}` });
  const successors = ['relays/b2', 'relays/c2'];
  await fleet.linked();
  await fleet.refill('--rounds', '50', '--in', '1', '--out', 'new');
  for (const node of successors) fleet.carry('new', node);
  await fleet.start(...successors);
  await everyoneHasIt(fleet);
  await fleet.stop('relays/b', 'relays/c');
  for (let round = 2; round <= 12; round++) await fleet.expectRound(round);

  await fleet.stop('server');
  fleet.carry('backup', 'server');
  await fleet.start('server');
  const cure = /Relay "a" has batch number 2.*--in 10m --carry server --out DIR/;
  await fleet.nodes.get('server').logged(cure);
  expect(await fleet.run('status', fleet.folder('server'))).toMatchObject({ stdout: expect.stringMatching(cure) });
  const refill = ['refill', 'fleet.yaml', '--dealer', 'dealer', '--rounds', '50', '--to', fleet.url];
  for (const more of [[], ['--in', '5']]) {
    expect(await fleet.run(...refill, ...more)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/cannot tell which round.*--carry server/),
    });
  }

  await fleet.refill('--rounds', '50', '--in', '10m', '--carry', 'server', '--out', 'machine');
  await fleet.stop('server');
  cpSync(join(fleet.folder('server'), 'results'), join(fleet.root, 'machine/server/results'), { recursive: true });
  fleet.carry('machine', 'server');
  await fleet.start('server');
  await everyoneHasIt(fleet);
  await fleet.expectRound(51);
  const { results } = await (await fetch(`${fleet.url}/api/results?after=0`)).json();
  expect(results.map(({ round }) => round)).toEqual([1, 51]);
});

it('blames the batch only for the device that lacks it, and says how to fetch that one back', LONG, async () => {
  const fleet = await startedFleet(2, 2, { deadline: '5s' });
  await fleet.expectRound(1);
  await fleet.stop('devices/d1');
  await fleet.refill('--rounds', '50');
  await until('the others to have it', async () => (await fleet.status()).refill.devices.join() === 'd1');
  // d2 stays connected under its first link key, and is given no reading.
  const talking = ['d3', 'd4', 'd5', 'd6'];
  for (const round of [2, 3]) await fleet.expectRound(round, talking);
  const { health } = JSON.parse((await fleet.run('status', fleet.folder('relays/a'), '--json')).stdout);
  expect(health.quietDevices.map(({ name, why }) => [name, why])).toEqual([
    ['d1', 'not-connected'],
    ['d2', 'no-reading'],
  ]);
  const advice = /has not reached device "d1".*--carry/;
  expect((await fleet.run('status', fleet.folder('server'))).stdout).toMatch(advice);
  expect((await fleet.refill('--rounds', '50', '--in', '1')).stderr).toMatch(advice);

  await fleet.start('devices/d1');
  await everyoneHasIt(fleet);
  // The takeover shuts out the older key of d2, which keeps it for want of an accepted report.
  await fleet.expectRound(4, ['d1', ...talking]);
  await fleet.expectRound(5);
  expect(fleet.nodes.get('devices/d2').stderr).not.toContain('No link');
});
