import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { examineNode } from '../../status/report.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { lockFolder } from '../../platform/node/folder-lock.js';
import { changeKeys, copyBatch, installBatch } from '../../platform/keys/key-install.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { deployment, flipBit, hushsum, snapshot } from './deployment.js';

const isRoot = process.geteuid?.() === 0;
const contents = (folder) =>
  readdirSync(folder)
    .sort()
    .map((name) => [name, readFileSync(join(folder, name))]);

it('makes a running node load the batch, and says what to destroy', async () => {
  const site = await deployment();
  await site.start('relays/a');
  const next = await site.deal(10);
  const source = next.folder('relays/a');
  for (const name of readdirSync(join(source, 'batches', next.id)))
    chmodSync(join(source, 'batches', next.id, name), 0o644);
  const { code, stdout, stderr } = await hushsum('keys', 'add', site.folder('relays/a'), source);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(site.nodes.get('relays/a').status().roundsLeft).toBe(60);
  expect(stdout).toContain(`Installed batch ${next.id}`);
  expect(stdout).toContain(`The running relay (process ${process.pid}) has loaded it.`);
  expect(stdout).toContain(`destroy ${source}`);
  const installed = join(site.folder('relays/a'), 'batches', next.id);
  expect(contents(installed)).toEqual(contents(join(source, 'batches', next.id)));
  for (const name of readdirSync(installed)) expect(lstatSync(join(installed, name)).mode & 0o777).toBe(0o600);
});

it('finishes an installation that stopped before the node was told, and revives no spent key', async () => {
  const site = await deployment();
  await site.start('relays/a');
  const next = await site.deal(10);
  const [folder, source] = [site.folder('relays/a'), next.folder('relays/a')];
  await installBatch(folder, source);
  expect(site.nodes.get('relays/a').status().roundsLeft).toBe(50);
  const keyring = new Keyring(new FolderDisk(folder), 'relay');
  keyring.erase(51, 51);

  const { code, stdout, stderr } = await hushsum('keys', 'add', folder, source);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/was already installed[^]*Now destroy[^]*has loaded it/);
  expect(site.nodes.get('relays/a').status().roundsLeft).toBe(60);
  expect(new Set(keyring.byId(next.id).files.map((file) => file.check(51)))).toEqual(new Set(['erased']));
  keyring.close();
});

it('says so when the running node cannot take the batch up', async () => {
  const site = await deployment();
  await site.start('relays/a');
  const [folder, next] = [site.folder('relays/a'), await site.deal(10)];
  writeFileSync(join(folder, 'revoked.json'), 'damaged');
  const { code, stdout, stderr } = await hushsum('keys', 'add', folder, next.folder('relays/a'));
  expect(code).toBe(1);
  expect(stdout).toContain('Installed batch');
  expect(stderr).toMatch(/could not take it up.*revoked\.json/);
});

it("warns when a later batch's port is taken", async () => {
  const site = await deployment();
  await site.start('server', 'relays/a');
  const relays = site.batches[0].fleet.relays.map(({ name, devices }) => ({ name, devices }));
  await site.start('relays/b');
  const taken = site.nodes.get('relays/b').address;
  const next = await site.deal(10, {
    relays: [{ ...relays[0], address: taken }, { ...relays[1], name: 'e' }, relays[2]],
  });
  const { code, stdout, stderr } = await hushsum('keys', 'add', site.folder('relays/a'), next.folder('relays/a'));
  expect(code).toBe(0);
  expect(stdout).toContain('has loaded it');
  expect(stderr).toMatch(/^Warning: .*port is taken/);
});

it('refuses every batch that does not belong, and changes nothing', async () => {
  const [site, other] = [await deployment(), await deployment()];
  const [first] = site.batches;
  const [second, sibling] = [await site.deal(10), await site.deal(10, { after: first })];
  await site.handOut(second);
  const third = await site.deal(10, { after: second });
  const before = snapshot(join(site.root, 'nodes'));
  let copies = 0;
  const spoiled = (node, spoil) => {
    const copy = join(site.root, `copy-${copies++}`);
    cpSync(third.folder(node), copy, { recursive: true });
    spoil((name) => join(copy, 'batches', third.id, name), copy);
    return copy;
  };
  const zeroEnd = (path) => writeFileSync(path, readFileSync(path).fill(0, lstatSync(path).size - 12));
  const cases = [
    ['devices/a1', third.folder('devices/a2'), /is for device "a2", but this node is device "a1"/],
    ['relays/a', third.folder('server'), /is for server/],
    ['devices/a1', (await other.deal(10)).folder('devices/a1'), /does not continue/],
    ['devices/a1', second.folder('devices/a2'), /is for device "a2"/],
    ['devices/a1', site.folder('devices/a1'), /already installed/],
    ['devices/a1', first.folder('devices/a1'), /is batch number 1/],
    ['devices/a1', sibling.folder('devices/a1'), /already has number 2/],
    ['devices/a1', third.out, /holds a whole batch/],
    ['devices/a1', join(site.root, 'missing'), /does not exist/],
    ['devices/a1', spoiled('devices/a1', (file) => flipBit(file('pads.bin'), -6)), /pads.bin is damaged at round 70/],
    ['devices/a1', spoiled('devices/a1', (file) => zeroEnd(file('pads.bin'))), /has no keys for round 70/],
    ['devices/a1', spoiled('devices/a1', (file) => flipBit(file('node.json'), -9)), /node.json is damaged/],
    ['relays/a', spoiled('relays/a', (file) => flipBit(file('shares.bin'), -1)), /shares.bin is damaged at round 70/],
    ['relays/a', spoiled('relays/a', (file) => truncateSync(file('shares.bin'), 100)), /it has 100 bytes/],
    ['relays/a', spoiled('relays/a', (file) => rmSync(file('pads.bin'))), /Cannot read .*pads.bin/],
    [
      'server',
      spoiled('server', (file) => cpSync(join(second.out, 'manifest.json'), file('manifest.json'))),
      /belongs to batch/,
    ],
  ];
  for (const [node, source, complaint] of cases)
    await expect(installBatch(site.folder(node), source)).rejects.toThrow(complaint);
  expect(snapshot(join(site.root, 'nodes'))).toEqual(before);
});

it('refuses a takeover that ends before the present round, and warns of one that shortens the keys', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 3);
  const [first] = site.batches;
  const spent = await site.deal(3, { fromRound: 1 });
  const add = (node, batch) => hushsum('keys', 'add', site.folder(node), batch.folder(node));
  for (const node of ['server', 'relays/a', 'devices/a1']) {
    const { code, stderr } = await add(node, spent);
    expect(stderr).toMatch(/ends at round 3, but this \w+ has reached round 3.*enough --rounds/);
    expect([code, site.installed(node)]).toEqual([1, [first.id]]);
  }
  await site.expectRounds(4, 4);
  expect(await add('server', await site.deal(5, { fromRound: 1, after: first }))).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('had keys up to round 50, and now only up to round 5.'),
  });
});

it('refuses a new folder that a node has been run from', async () => {
  const site = await deployment();
  const next = await site.deal(10);
  const nodeFolder = site.folder;
  site.folder = next.folder;
  for (const node of ['server', 'relays/a', 'devices/a1']) {
    await site.start(node);
    await site.stop(node);
    await expect(installBatch(nodeFolder(node), next.folder(node))).rejects.toThrow(/has been run from/);
  }
});

it('lets exactly one of several rival installations win', async () => {
  const site = await deployment();
  await site.start('relays/a');
  const [first] = site.batches;
  const rivals = [await site.deal(2000), await site.deal(2000, { after: first })];
  const folder = site.folder('relays/a');
  const runs = await Promise.all(
    [...rivals, rivals[0]].map((each) => hushsum('keys', 'add', folder, each.folder('relays/a'))),
  );
  const installed = runs.map(({ stdout }) => stdout.startsWith('Installed batch'));
  expect(installed.filter(Boolean)).toHaveLength(1);
  const winner = rivals[installed.indexOf(true) % 2];
  expect(runs[winner === rivals[0] ? 1 : 0].code).toBe(1);
  expect(site.installed('relays/a')).toEqual([first.id, winner.id].sort());
  expect(await examineNode(folder)).toMatchObject({ filesSound: true, roundsLeft: 2050 });
});

it('judges a batch again once it holds the lock, and gives way to a command that has it', async () => {
  const site = await deployment();
  const [folder, source] = [site.folder('devices/a1'), (await site.deal(10)).folder('devices/a1')];
  const outcomes = await Promise.allSettled([installBatch(folder, source), installBatch(folder, source)]);
  expect(outcomes.filter(({ value }) => value?.fresh)).toHaveLength(1);
  const lock = await lockFolder(join(folder, 'keys-lock'), async () => '');
  await expect(changeKeys(folder, () => undefined).finally(() => lock.release())).rejects.toThrow(
    /Another "hushsum keys"/,
  );
});

it('shows node.json only once the rest is synced, and recovers from a stop at any step', async () => {
  const site = await deployment();
  const next = await site.deal(10);
  const source = new FolderDisk(next.folder('relays/a'));
  const path = (name) => `batches/${next.id}/${name}`;
  const files = new Map(
    ['pads.bin', 'shares.bin', 'checks.bin'].map((name) => [path(name), source.open(path(name), 'read')]),
  );
  const nodeJson = readFileSync(source.describe(path('node.json')), 'utf8');
  let steps = [];
  for (let stopAt = 0, finished = false; !finished; stopAt++) {
    const folder = join(site.root, `stop-${stopAt}`);
    cpSync(site.folder('relays/a'), folder, { recursive: true });
    const disk = new FolderDisk(folder);
    steps = [];
    for (const method of ['open', 'rename', 'remove', 'syncNow']) {
      const real = disk[method].bind(disk);
      disk[method] = (...args) => {
        if (steps.length >= stopAt) throw new Error('killed');
        steps.push(method);
        return real(...args);
      };
    }
    try {
      copyBatch(disk, next.id, nodeJson, files);
      finished = true;
    } catch (error) {
      expect(error.message).toBe('killed');
    }
    const counts = existsSync(join(folder, path('node.json')));
    expect(await examineNode(folder)).toMatchObject({ filesSound: true, roundsLeft: counts ? 60 : 50 });
    if (!counts) await installBatch(folder, next.folder('relays/a'));
    expect(contents(join(folder, path('')))).toEqual(contents(source.describe(path(''))));
  }
  for (const file of files.values()) file.close();
  expect(steps).toEqual(['open', 'open', 'open', 'open', 'syncNow', 'rename', 'syncNow']);
});

it.skipIf(!isRoot)("as root, writes as the folder's owner and nowhere that the owner could not", async () => {
  const site = await deployment();
  const folder = site.folder('relays/a');
  execFileSync('chown', ['-R', '4321:4322', folder]);
  const added = await hushsum('keys', 'add', folder, (await site.deal(10)).folder('relays/a'));
  const revoked = await hushsum('keys', 'revoke', folder, 'a1');
  expect([added.stderr, revoked.stderr, added.code, revoked.code]).toEqual(['', '', 0, 0]);
  for (const name of readdirSync(folder, { recursive: true })) {
    expect(lstatSync(join(folder, name)), name).toMatchObject({ uid: 4321, gid: 4322 });
  }

  const rootsOwn = join(site.root, 'private');
  writeFileSync(rootsOwn, 'untouched', { mode: 0o600 });
  symlinkSync(rootsOwn, join(folder, 'revoked.json.new'));
  expect(await hushsum('keys', 'revoke', folder, 'a2')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('permission denied'),
  });
  expect(readFileSync(rootsOwn, 'utf8')).toBe('untouched');
});
