// `hushsum refill` when things go wrong, from a timer, and beside the commands that carry keys by hand.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { probeLinks } from '../../platform/mqtt/link-probe.js';
import { decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { openHead } from '../../protocol/parcels/format.js';
import { flipBit, snapshot } from '../operations/deployment.js';
import { until } from '../support/processes.js';
import { everyoneHasIt, LONG, runningFleet, startedFleet } from './running-fleet.js';

const DEAL = ['refill', 'fleet.yaml', '--dealer', 'dealer', '--rounds', '20'];

it('names the cause and the cure of a bad request, and changes nothing', LONG, async () => {
  const [fleet, other] = await Promise.all([runningFleet(2, 10), runningFleet(2, 10)]);
  const server = fleet.folder('server');
  const state = () => [readFileSync(join(fleet.root, 'dealer/dealer.json'), 'utf8'), snapshot(server)];
  const before = state();
  const cases: [string[], number, string][] = [
    [DEAL, 2, 'Say where the parcels go'],
    [[...DEAL, '--to', fleet.url], 1, 'Cannot reach the server'],
    [[...DEAL, '--to', fleet.url.slice(7)], 2, 'Did you mean http://'],
    [[...DEAL, '--to', fleet.folder('relays/a')], 1, "is a relay's folder"],
    [[...DEAL, '--to', other.folder('server')], 1, 'runs another fleet'],
    [[...DEAL, '--to', server, '--carry', 'nobody'], 1, 'no node of that name'],
    [[...DEAL, '--to', server, '--carry', 'd1'], 2, 'with --out'],
    [[...DEAL, '--to', server, '--carry', 'd1', '--out', 'nodes'], 1, 'is not empty'],
    [[...DEAL, '--to', server, '--out', 'dealer/out'], 1, 'neither inside the other'],
    [[...DEAL, '--to', server, '--in', '5m'], 2, 'takes a number of rounds'],
    [[...DEAL, '--parcels', 'stick', '--in', '1'], 2, '--from-round'],
    [[...DEAL.with(3, 'nodes'), '--to', server], 1, "is not a dealer's folder"],
    [['refill', '--parcels', 'nodes', '--to', server], 1, 'holds no parcels'],
    [
      ['provision', 'fleet.yaml', '--rounds', '5', '--out', 'again', '--dealer', 'dealer'],
      1,
      "already a dealer's folder",
    ],
  ];
  for (const [args, code, words] of cases) {
    expect(await fleet.run(...args), args.join(' ')).toMatchObject({ code, stderr: expect.stringContaining(words) });
  }
  expect(state()).toEqual(before);
});

it(
  'finishes an interrupted delivery, refuses a damaged parcel, and deals from a timer only when low',
  LONG,
  async () => {
    const fleet = await startedFleet(2, 5);
    expect((await fleet.refill('--rounds', '5', '--if-low')).stdout).toContain('nothing was dealt');
    for (const round of [1, 2, 3, 4]) await fleet.expectRound(round);

    // A file in the way stops the delivery after the dealing.
    const blocked = [...DEAL, '--parcels', 'fleet.yaml/stick'];
    const stopped = await fleet.run(...blocked);
    expect(stopped).toMatchObject({ code: 1, stderr: expect.stringContaining('Run the same command again') });
    const finished = await fleet.refill('--rounds', '20', '--if-low');
    expect(finished.stdout).toContain('dealing no other');
    expect(stopped.stdout).toContain(`Dealt batch ${finished.batch}`);
    expect(readdirSync(join(fleet.root, 'dealer/outbox'))).toEqual([]);
    expect((await fleet.refill('--rounds', '20', '--if-low')).stdout).toContain('nothing was dealt');
    await everyoneHasIt(fleet);
    for (const round of [5, 6]) await fleet.expectRound(round);

    const { batch } = await fleet.refill('--rounds', '20', '--parcels', 'stick');
    const parcel = join(fleet.root, `stick/3-${batch}/device.d3.parcel`);
    const sound = readFileSync(parcel);
    cpSync(join(fleet.root, 'stick'), join(fleet.root, 'spoilt'), { recursive: true });
    flipBit(parcel.replace('stick', 'spoilt'), 400);
    for (const to of [fleet.url, fleet.folder('server')]) {
      expect(await fleet.run('refill', '--parcels', 'spoilt', '--to', to)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/device\.d3.*not the parcel that the dealer listed/),
      });
    }
    const put = (query, body) =>
      fetch(`${fleet.url}/api/parcels/${batch}/device.d3?${query}`, { method: 'PUT', body }).then(
        ({ status }) => status,
      );
    expect([
      await put('size=99999999999&offset=0', sound),
      await put('size=9999&offset=0', sound),
      await put('offset=0', sound),
    ]).toEqual([413, 422, 400]);
    expect(await fleet.run('refill', '--parcels', 'stick', '--to', fleet.folder('server'))).toMatchObject({ code: 0 });
    await fleet.installed('devices/d3', batch);
  },
);

it('moves a fleet over with keys add, and keeps a device revoked until it has fresh keys', LONG, async () => {
  const fleet = await startedFleet(2, 2, {}, []);
  await fleet.expectRound(1);
  const dealt = await fleet.run(
    'provision',
    'fleet.yaml',
    '--rounds',
    '2',
    '--after',
    'keys',
    '--out',
    'next',
    '--dealer',
    'dealer',
  );
  expect(dealt.code).toBe(0);
  for (const node of fleet.all)
    expect(await fleet.run('keys', 'add', fleet.folder(node), `next/${node}`)).toMatchObject({ code: 0 });
  await everyoneHasIt(fleet);
  expect((await fleet.run('keys', 'revoke', fleet.folder('relays/a'), 'd1')).stdout).toContain('later batches too');

  // The thief gets the next parcel some other way, and takes its link key.
  const { batch } = await fleet.refill('--rounds', '20', '--parcels', 'stick');
  await fleet.run('refill', '--parcels', 'stick', '--to', fleet.url);
  await fleet.installed('relays/a', batch);
  const stolen = join(fleet.root, 'next/devices/d1/batches');
  const read = (file) => readFileSync(join(stolen, readdirSync(stolen)[0], file), 'utf8');
  const [keys, refill] = [decodeNodeKeys(read('node.json'), ''), JSON.parse(read('refill.json'))];
  const { terms } = openHead(readFileSync(join(fleet.root, `stick/3-${batch}/device.d1.parcel`)), {
    node: 'device.d1',
    ...refill,
  });
  for (const key of [refill.fetch, { identity: `device.d1@${batch}`, psk: terms.linkKey }]) {
    const [{ fault }] = await probeLinks([{ ...keys, parent: { ...keys.parent, ...key } }]);
    expect(fault.kind).toBe('shut-out');
  }
  for (const round of [2, 3, 4, 5]) await fleet.expectRound(round, fleet.devices().slice(1));

  await fleet.refill('--rounds', '20', '--in', '1', '--carry', 'd1', '--out', 'fresh');
  expect(await fleet.run('keys', 'add', fleet.folder('devices/d1'), 'fresh/devices/d1')).toMatchObject({ code: 0 });
  await everyoneHasIt(fleet);
  await fleet.expectRound(6);
  await fleet.installed('devices/d1', (await fleet.refill('--rounds', '20')).batch);
});

it('refills a fleet on the clock, and replaces its server', LONG, async () => {
  const fleet = await startedFleet(2, 10_000, { period: '3s', deadline: '2s', align: true });
  const feed = setInterval(
    () => fleet.devices().forEach((name) => fleet.nodes.get(`devices/${name}`).child.stdin.write('{"value":7}\n')),
    500,
  );
  const complete = (from: number) =>
    until(
      `a complete round from ${from} on`,
      async () => {
        const { results } = await (await fetch(`${fleet.url}/api/results?after=${from - 1}`)).json();
        return results.some(({ channels }) => channels?.value?.sum === 42);
      },
      60_000,
    );
  const firstRound = ({ stdout }) => Number(/rounds ([\d,]+) to/.exec(stdout)[1].replaceAll(',', ''));
  try {
    await complete(1);
    await complete(firstRound(await fleet.refill('--rounds', '1d', '--in', '9s')));
    await fleet.stop('server');
    const replaced = await fleet.refill('--rounds', '1d', '--in', '10m', '--carry', 'server', '--out', 'new');
    fleet.carry('new', 'server');
    await fleet.start('server');
    await complete(firstRound(replaced));
  } finally {
    clearInterval(feed);
  }
});
