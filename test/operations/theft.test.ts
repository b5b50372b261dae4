import { cpSync, linkSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { examineNode } from '../../status/report.js';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { until } from '../support/processes.js';
import { deployment, expectSum, hushsum, SIX, snapshot } from './deployment.js';

const linkOf = async (folder) => (await examineNode(folder)).links[0];
const allBut = (device) => SIX.filter((name) => name !== device);

it('shuts out every identity of a device at once, across a restart, until a later batch names it', async () => {
  const site = await (await deployment({}, 3)).run();
  const second = await site.deal(20);
  await site.handOut(second);
  await site.expectRounds(1, 1);

  const revoked = await hushsum('keys', 'revoke', site.folder('relays/a'), 'a2');
  expect(revoked).toMatchObject({ code: 0, stderr: '' });
  expect(revoked.stdout).toMatch(/2 link keys[^]*running relay \(process \d+\) has shut it out/);
  await until('the device to be cut off', () => !site.nodes.get('devices/a2').connected);
  for (const batch of site.batches) expect((await linkOf(batch.folder('devices/a2'))).fault).toBe('shut-out');
  await site.expectRounds(2, 2, allBut('a2'));

  await site.stop('relays/a');
  await site.start('relays/a');
  await site.linked(['relays/a', 'devices/a1']);
  await site.expectRounds(3, 4, allBut('a2'));

  const third = await site.deal(20, { fromRound: 5 });
  const added = await hushsum('keys', 'add', site.folder('relays/a'), third.folder('relays/a'));
  expect(added.stdout).toContain('This batch admits "a2" again');
  await site.handOut(
    third,
    third.members.filter((node) => node !== 'relays/a'),
  );
  await site.expectRounds(5, 5);
});

it('revokes on a stopped relay, and refuses a name or a folder that cannot be meant', async () => {
  const site = await deployment();
  const before = snapshot(join(site.folder('relays/a'), 'batches'));
  const [stranger, device] = await Promise.all([
    hushsum('keys', 'revoke', site.folder('relays/a'), 'b1\u001b[2J'),
    hushsum('keys', 'revoke', site.folder('devices/a1'), 'a1'),
  ]);
  expect(stranger).toMatchObject({ code: 1, stdout: '' });
  expect(stranger.stderr).toContain('has no device "b1\\u001b[2J". Its devices are "a1", "a2"');
  expect(device).toMatchObject({ code: 1, stderr: expect.stringContaining("is a device's folder") });

  expect((await hushsum('keys', 'revoke', site.folder('relays/a'), 'a1')).stdout).toContain('is not running');
  expect(snapshot(join(site.folder('relays/a'), 'batches'))).toEqual(before);
  await site.start('relays/a');
  expect((await linkOf(site.folder('devices/a1'))).fault).toBe('shut-out');
  expect((await linkOf(site.folder('devices/a2'))).connected).toBe(true);
});

it.each([true, false])('voids the old link keys and pads when a batch takes over (recovery: %s)', async (recovery) => {
  const site = await (await deployment({ recovery }, 500)).run();
  const [old] = site.batches;
  linkSync(join(site.folder('devices/a1'), 'batches', old.id, 'pads.bin'), join(site.root, 'kept'));
  const next = await site.deal(50, { fromRound: 3 });
  await site.handOut(next);
  await site.expectRounds(1, 2);
  const stolen = ['devices/a2', 'relays/b'].map((node) => old.folder(node));
  for (const folder of stolen) expect((await linkOf(folder)).connected).toBe(true);

  await site.expectRounds(3, 3);
  for (const folder of stolen) expect((await linkOf(folder)).fault).toBe('wrong-batch');
  await site.expectRounds(4, 12);
  expect(site.installed('devices/a1')).toEqual([next.id]);
  expect(readFileSync(join(site.root, 'kept')).subarray(KEY_HEADER_BYTES).some(Boolean)).toBe(false);
});

it('takes over even when the next batch is already installed', async () => {
  const site = await (await deployment({}, 10)).run();
  const queued = await site.deal(10);
  await site.handOut(queued);
  await site.expectRounds(1, 1);
  const third = await site.deal(40, { fromRound: 2 });
  await site.handOut(third);
  await site.expectRounds(2, 12);
  expect((await linkOf(queued.folder('devices/a2'))).fault).toBe('wrong-batch');
  expect(site.installed('devices/a2')).toEqual([third.id]);
});

it('replaces a lost relay and a lost device with fresh folders from a batch that takes over', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 2);
  const lost = ['relays/a', 'devices/b1'];
  await site.stop(...lost);
  const next = await site.deal(10, { fromRound: 3 });
  const fresh = (node) => (lost.includes(node) ? join(site.root, 'fresh', node) : join(site.root, 'nodes', node));
  for (const node of lost) cpSync(next.folder(node), fresh(node), { recursive: true });
  site.folder = fresh;
  await site.handOut(
    next,
    next.members.filter((node) => !lost.includes(node)),
  );
  await site.start(...lost);
  // The fresh relay does not know the old keys, so its devices' old links stay down until the takeover has begun.
  await until('the link under the new key', () => site.nodes.get('devices/a1').connected);
  expectSum(await site.round(), SIX);
});
