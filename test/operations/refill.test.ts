import { linkSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { until } from '../support/processes.js';
import { deployment, expectSum, SIX } from './deployment.js';

it.each([true, false])(
  'rolls over with no missed round, then erases the old batch (recovery: %s)',
  async (recovery) => {
    const site = await (await deployment({ recovery }, 4)).run();
    const [old] = site.batches;
    // A second name for a file shows what is left in it once the node has removed its own.
    const files = [
      ['devices/a1', 'pads.bin'],
      ...(recovery
        ? [
            ['relays/a', 'pads.bin'],
            ['relays/a', 'shares.bin'],
          ]
        : []),
    ];
    const kept = files.map(([node, name], i) => {
      linkSync(join(site.folder(node), 'batches', old.id, name), join(site.root, `kept-${i}`));
      return join(site.root, `kept-${i}`);
    });

    await site.expectRounds(1, 1);
    const next = await site.deal(60);
    await Promise.all([site.handOut(next), site.expectRounds(2, 3)]);
    await site.expectRounds(4, 39);

    for (const node of next.members) expect(site.installed(node), node).toEqual([next.id]);
    for (const path of kept) expect(readFileSync(path).subarray(KEY_HEADER_BYTES).some(Boolean)).toBe(false);
  },
);

it('resumes a periodic fleet that had run out', async () => {
  const site = await (await deployment({ period: '1s', deadline: '900ms' }, 1)).run();
  const server = site.nodes.get('server');
  await until('the keys to run out', () => server.status().phase === 'out-of-keys');
  const next = await site.deal(1, { period: '1m', deadline: '20s' });
  await site.handOut(next, next.members.toReversed());
  await until('another round', () => [...server.results()].length === 2);
  const results = [...server.results()];
  expect(results.map(({ round }) => round)).toEqual([1, 2]);
  expectSum(results[1], SIX);
});

it.each([true, false])(
  'lets devices and relays join, leave and move at the boundary (recovery: %s)',
  async (recovery) => {
    const site = await (await deployment({ recovery }, 3)).run();
    await site.expectRounds(1, 1);
    const relays = [
      { name: 'a', devices: ['a1', 'd1'] },
      { name: 'b', devices: ['b1', 'b2', 'a2'] },
      { name: 'd', devices: ['c1', 'd2'] },
    ];
    const next = await site.deal(40, { relays });
    await site.handOut(next);
    await site.start('relays/d', 'devices/d1', 'devices/d2');
    await site.linked();

    await site.expectRounds(2, 3, SIX);
    const members = relays.flatMap(({ devices }) => devices);
    await site.expectRounds(4, 5, members);
    await site.stop('relays/c', 'devices/c2');
    await site.expectRounds(6, 14, members);
    expect(site.installed('devices/c1')).toEqual([next.id]);
  },
);

it('counts a device that missed its refill as absent, and lets it catch up a batch later', async () => {
  const site = await (await deployment({}, 1)).run();
  const second = await site.deal(1, { deadline: '2s' });
  await site.handOut(
    second,
    second.members.filter((node) => node !== 'devices/b2'),
  );
  await site.expectRounds(1, 1);

  const without = await site.round();
  expect(without).toMatchObject({ round: 2, status: 'partial', absent: ['b2'] });
  expectSum(
    without,
    SIX.filter((name) => name !== 'b2'),
  );

  await site.handOut(await site.deal(5, { deadline: '20s' }));
  await site.expectRounds(3, 4);
});

it('never uses a round number twice, even when a batch takes over from a round that is past', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 4);
  await site.handOut(await site.deal(20, { fromRound: 2 }));
  await site.expectRounds(5, 6);
  await site.stop('server', 'relays/a', 'devices/b1');
  await site.start('server', 'relays/a', 'devices/b1');
  await site.linked();
  await site.expectRounds(7, 7);
  expect([...site.nodes.get('server').results()].map(({ round }) => round)).toEqual([1, 2, 3, 4, 5, 6, 7]);
});

it('lets a node that is refilled before its parent reconnect with its older key', async () => {
  const site = await deployment();
  await site.handOut(await site.deal(10), ['relays/a', 'devices/b1']);
  await site.run();
  await site.expectRounds(1, 1);
});
