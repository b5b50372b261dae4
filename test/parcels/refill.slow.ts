// A fleet's life with real processes. No command is ever run on a node but the one that is new.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { probeLinks } from '../../platform/mqtt/link-probe.js';
import { bundlesIn } from '../../platform/parcels/papers.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { openHead } from '../../protocol/parcels/format.js';
import { everyoneHasIt, LONG, startedFleet, valueOf } from './running-fleet.js';

it('rolls 3 × 10 over with no missed round, and takes in a 31st device', LONG, async () => {
  const fleet = await startedFleet(10, 3);
  await fleet.expectRound(1);
  const [next] = await Promise.all([fleet.refill('--rounds', '1000'), fleet.expectRound(2)]);
  expect(next.stdout).toContain('follows the present batch');
  await everyoneHasIt(fleet);
  for (const round of [3, 4, 5]) await fleet.expectRound(round);

  const thirty = fleet.devices();
  fleet.settings.relays[1].devices.push('d31');
  const joined = await fleet.refill('--rounds', '1000', '--in', '2', '--out', 'new');
  expect(joined.stdout).toMatch(/Devices that join: "d31"[^]*new\/devices\/d31/);
  expect(
    readdirSync(join(fleet.root, 'new'), { recursive: true }).filter((path) => path.endsWith('.bin')),
  ).toHaveLength(1);
  fleet.carry('new', 'devices/d31');
  await fleet.start('devices/d31');
  await everyoneHasIt(fleet);
  await fleet.expectRound(6, thirty);
  await fleet.expectRound(7);
  for (const node of ['server', 'relays/a']) {
    expect(
      readdirSync(join(fleet.folder(node), 'parcels'), { recursive: true }).filter((path) => path.endsWith('.parcel')),
    ).toEqual([]);
  }
});

it("replaces a relay's folder, and then the server's", LONG, async () => {
  const fleet = await startedFleet(2, 50);
  await fleet.expectRound(1);
  await fleet.stop('relays/b');
  rmSync(fleet.folder('relays/b'), { recursive: true });
  await fleet.refill('--rounds', '50', '--in', '1', '--carry', 'b', '--out', 'card', '--to', fleet.folder('server'));
  fleet.carry('card', 'relays/b');
  await fleet.start('relays/b');
  await everyoneHasIt(fleet);
  await fleet.expectRound(2);
  await fleet.expectRound(3);

  await fleet.stop('server');
  rmSync(fleet.folder('server'), { recursive: true });
  await fleet.refill('--rounds', '50', '--in', '1', '--carry', 'server', '--out', 'machine');
  fleet.carry('machine', 'server');
  await fleet.start('server');
  await everyoneHasIt(fleet);
  await fleet.expectRound(51);
  await fleet.expectRound(52);
});

it('lets a device that slept through three refills and a move catch up by itself, with --once', LONG, async () => {
  const fleet = await startedFleet(2, 1, { deadline: '6s' }, ['--dealer', 'dealer', '--small-pieces']);
  await fleet.expectRound(1);
  await fleet.stop('devices/d1');
  const awake = fleet.devices().slice(1);
  fleet.settings.relays[2].devices.push(fleet.settings.relays[0].devices.shift());
  await fleet.refill('--rounds', '1');
  await fleet.expectRound(2, awake);
  await fleet.refill('--rounds', '50');
  const last = await fleet.refill('--rounds', '500', '--in', '1');
  expect(last.stdout).toContain('Still without the batch: device "d1"');
  expect((await fleet.run('status', fleet.folder('server'))).stdout).toMatch(/Refill.*device "d1"/);
  await fleet.expectRound(3, awake);

  const wake = fleet.run(
    'agent',
    fleet.folder('devices/d1'),
    '--once',
    `{"value":${valueOf('d1', 4)}}`,
    '--timeout',
    '60s',
  );
  await everyoneHasIt(fleet);
  await fleet.expectRound(4);
  expect(await wake).toMatchObject({ code: 0 });
  expect(fleet.batches('devices/d1')).toEqual([last.batch]);
});

it('removes a stolen device, whose folder can then neither connect nor open a later parcel', LONG, async () => {
  const fleet = await startedFleet(2, 50);
  await fleet.expectRound(1);
  await fleet.stop('devices/d1', 'devices/d2');
  const stolen = ['d1', 'd2'].map((name) => {
    const folder = join(fleet.root, 'stolen', name);
    cpSync(fleet.folder(`devices/${name}`), folder, { recursive: true, filter: (path) => !path.endsWith('run') });
    const read = (file) => readFileSync(join(folder, 'batches', fleet.batches(`devices/${name}`)[0], file), 'utf8');
    return { name, keys: decodeNodeKeys(read('node.json'), ''), refill: JSON.parse(read('refill.json')) };
  });
  const connects = async ({ keys, refill }) => {
    const probes = [keys, { ...keys, parent: { ...keys.parent, ...refill.fetch } }].map((each) => probeLinks([each]));
    return (await Promise.all(probes)).flat().map(({ connected }) => connected);
  };
  expect(await connects(stolen[0])).toEqual([true, true]);

  // One leaves for good, and the other's home gets a new meter.
  fleet.settings.relays[0].devices.shift();
  await fleet.refill('--rounds', '50', '--in', '1', '--carry', 'd2', '--out', 'new');
  fleet.carry('new', 'devices/d2');
  await fleet.start('devices/d2');
  await everyoneHasIt(fleet);
  await fleet.expectRound(2);
  for (const each of stolen) expect(await connects(each)).toEqual([false, false]);

  await fleet.refill('--rounds', '50', '--parcels', 'stick');
  const [{ folder }] = bundlesIn(new FolderDisk(join(fleet.root, 'stick')), '');
  expect(existsSync(join(fleet.root, 'stick', folder, 'device.d1.parcel'))).toBe(false);
  const parcel = readFileSync(join(fleet.root, 'stick', folder, 'device.d2.parcel'));
  expect(() => openHead(parcel, { node: 'device.d2', ...stolen[1].refill })).toThrow('does not open');
  expect(await fleet.run('refill', '--parcels', 'stick', '--to', fleet.url)).toMatchObject({ code: 0 });
  await fleet.installed('devices/d2', folder.slice(2));
});
