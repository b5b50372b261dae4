import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, mkdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { examineNode } from '../../status/report.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { SECTOR_BYTES } from '../../platform/storage/disk.js';
import { Journal } from '../../platform/storage/journal.js';
import { writeRevocations } from '../../relay/revocations.js';
import { MAIN, until } from '../support/processes.js';
import { deployment, flipBit, hushsum, snapshot } from './deployment.js';
import { withWrongKey } from './wrong-keys.js';

const ROLES = ['server', 'relays/a', 'devices/a1'];

it('finds every role well, running or stopped, and changes nothing', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 3);
  for (const node of ROLES) {
    const well = { ok: true, filesSound: true, round: 3, roundsLeft: 47, runsOutAt: null, problems: [] };
    expect(await examineNode(site.folder(node))).toMatchObject({ ...well, pid: process.pid });
    await site.stop(node);
    const before = snapshot(site.folder(node));
    expect(await examineNode(site.folder(node))).toMatchObject({ ...well, pid: null });
    expect(snapshot(site.folder(node))).toEqual(before);
    await site.start(node);
    await site.linked();
  }
  await site.expectRounds(4, 4);
  const { code, stdout } = await hushsum('status', site.folder('relays/a'), '--json');
  expect([code, JSON.parse(stdout).round]).toEqual([0, 4]);
  expect(stdout).not.toMatch(/[0-9a-f]{64}/);
});

it('sees no damage in nodes that are busy erasing and expiring', async () => {
  const site = await (await deployment({}, 200)).run();
  let busy = true;
  const rounds = site.expectRounds(1, 20).finally(() => (busy = false));
  while (busy) for (const node of ROLES) expect((await examineNode(site.folder(node))).problems).toEqual([]);
  await rounds;
});

it('dates the end of the keys by the period of each batch', async () => {
  const site = await deployment({ period: '1m' }, 1440);
  await site.handOut(await site.deal(240, { period: '1h' }));
  const before = Date.now();
  const { roundsLeft, runsOutAt } = await examineNode(site.folder('server'));
  const start = Date.parse(runsOutAt) - 11 * 86_400_000;
  expect(roundsLeft).toBe(1680);
  expect(start > before - 1000 && start <= Date.now()).toBe(true);

  const { code, stdout } = await hushsum('status', site.folder('devices/a1'));
  expect(code).toBe(1);
  expect(stdout).toMatch(/Device "a1".*not running[^]*1,680 rounds left; they run out in about 11d,/);
  expect(stdout).toMatch(/1 problem:\n- No link to the relay at 127.0.0.1:\d+: connection refused/);
});

it('is not content when keys run low or out, and counts a takeover once', async () => {
  const site = await (await deployment({}, 5)).run();
  const expectAll = async (expected) => {
    for (const node of ROLES) expect(await examineNode(site.folder(node)), node).toMatchObject(expected);
  };
  await site.expectRounds(1, 4);
  await expectAll({ ok: false, roundsLeft: 1, problems: [expect.stringMatching(/running low.*keys add/)] });
  await site.expectRounds(5, 5);
  await expectAll({ ok: false, roundsLeft: 0, problems: [expect.stringMatching(/No keys are left/)] });
  await site.handOut(await site.deal(100));
  await site.handOut(await site.deal(20, { fromRound: 10 }));
  await expectAll({ ok: true, roundsLeft: 24 });
});

it('names each kind of file when it is damaged', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 3);
  writeRevocations(new FolderDisk(site.folder('relays/a')), new Set(['device.a2@0']));
  await site.stop(...site.nodes.keys());
  const batch = `batches/${site.batches[0].id}`;
  const flip = (offset) => (path) => flipBit(path, offset);
  const cases = [
    ['devices/a1', `${batch}/pads.bin`, flip(-5), /keys for round 50 do not match/, 46],
    ['devices/a1', `${batch}/pads.bin`, flip(45), /keys for round 1 do not match/, 47],
    ['devices/a1', `${batch}/pads.bin`, flip(20), /header/, null],
    ['devices/a1', 'state/device.log', flip(60), /damaged at byte/, null],
    ['relays/a', `${batch}/shares.bin`, flip(-1), /keys for round 50/, 46],
    ['relays/a', `${batch}/pads.bin`, (path) => truncateSync(path, 50), /it has 50 bytes/, null],
    ['relays/a', `${batch}/shares.bin`, rmSync, /no such file/, null],
    ['relays/a', 'state/rounds-0000000001.log', flip(50), /damaged at byte/, null],
    ['relays/a', 'revoked.json', flip(-9), /checksum/, 47],
    ['server', `${batch}/manifest.json`, flip(-9), /checksum/, 47],
    ['server', 'state/server.log', flip(50), /damaged at byte/, null],
    ['server', `results/${readdirSync(join(site.folder('server'), 'results'))[0]}`, flip(60), /damaged at byte/, null],
  ];
  await Promise.all(
    cases.map(async ([node, file, spoil, complaint, roundsLeft], i) => {
      const copy = join(site.root, `copy-${i}`);
      cpSync(site.folder(node), copy, { recursive: true });
      spoil(join(copy, file));
      const status = await examineNode(copy);
      expect(status, file).toMatchObject({ ok: false, filesSound: false, roundsLeft });
      expect(status.problems[0]).toContain(join(copy, file));
      expect(status.problems[0]).toMatch(complaint);
    }),
  );

  const device = site.folder('devices/a1');
  const journal = join(device, 'state/device.log');
  const disk = new FolderDisk(device);
  const torn = new Journal(disk, 'state/device.log');
  const before = readFileSync(journal);
  torn.append({ kind: 3, a: 4, b: 4 });
  torn.close();
  const after = readFileSync(journal);
  const sector = Math.floor(after.findIndex((byte, at) => byte !== before[at]) / SECTOR_BYTES) * SECTOR_BYTES;
  writeFileSync(journal, after.fill(0, sector, sector + SECTOR_BYTES));
  expect(await examineNode(device), 'a power cut is no damage').toMatchObject({ filesSound: true, roundsLeft: 47 });
  rmSync(journal);
  expect(await examineNode(device)).toMatchObject({
    filesSound: true,
    round: 3,
    warnings: [expect.stringMatching(/no record/)],
  });
  rmSync(join(device, 'state'), { recursive: true });
  expect((await examineNode(device)).problems[0]).toMatch(/blank for 3 rounds from 1 to 3/);
  flipBit(join(device, batch, 'node.json'), -9);
  expect(await hushsum('status', device)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/node.json is damaged/),
  });
});

it("counts the spent pads of another implementation's device, and leaves its records alone", async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 3);
  await site.stop('devices/a1');
  const state = join(site.folder('devices/a1'), 'state');
  rmSync(state, { recursive: true });
  mkdirSync(state);
  writeFileSync(join(state, 'firmware.log'), 'in a format of its own');
  const well = { ok: true, filesSound: true, round: 3, roundsLeft: 47, warnings: [] };
  expect(await examineNode(site.folder('devices/a1'))).toMatchObject(well);
});

it('notices keys that every user can read', async () => {
  const site = await deployment();
  execFileSync('chmod', ['-R', 'a+rX', site.folder('server')]);
  expect((await examineNode(site.folder('server'))).problems).toEqual([expect.stringMatching(/Every user.*chmod/)]);
  execFileSync('chmod', ['go=', site.folder('server')]);
  expect((await examineNode(site.folder('server'))).ok).toBe(true);
});

it.each([
  ['devices/a1', 'relays/a'],
  ['relays/a', 'server'],
])('says why %s cannot reach %s, by a probe and from the running node', async (node, parent) => {
  const site = await deployment();
  const [own, next] = [site.folder(node), await site.deal(10)];
  const expectFault = async (folder, fault) => {
    expect(await examineNode(folder)).toMatchObject({ ok: fault === null, pid: null, links: [{ fault }] });
    site.folder = () => folder;
    await site.start(node);
    expect(await examineNode(folder)).toMatchObject({ ok: fault === null, pid: process.pid, links: [{ fault }] });
    await site.stop(node);
  };
  const [wrongKey, parentFolder] = [withWrongKey(own), site.folder(parent)];
  await expectFault(own, 'refused');
  site.folder = () => parentFolder;
  await site.start(parent);
  await expectFault(own, null);
  await expectFault(wrongKey, 'wrong-key');
  await expectFault(next.folder(node), 'wrong-batch');
});

it('tells a web server from a relay, and follows --connect', async () => {
  const site = await deployment();
  const web = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void web.close());
  await once(web, 'listening');
  const { stdout } = await hushsum(
    'status',
    site.folder('devices/a1'),
    '--json',
    '--connect',
    `127.0.0.1:${web.address().port}`,
  );
  expect(JSON.parse(stdout).links).toEqual([
    { address: `127.0.0.1:${web.address().port}`, connected: false, fault: 'not-hushsum' },
  ]);
});

const hasNamespaces = spawnSync('unshare', ['--map-root-user', '--net', 'true']).status === 0;

it.skipIf(!hasNamespaces)('says "no route" on a machine with no network', async () => {
  const site = await deployment();
  const command = ['--map-root-user', '--net', process.execPath, MAIN, 'status', site.folder('devices/a1')];
  const { status, stdout } = spawnSync('unshare', command, { encoding: 'utf8' });
  expect(stdout).toMatch(/No link to the relay at 127.0.0.1:\d+: no route/);
  expect(status).toBe(1);
});

it.skipIf(!hasNamespaces).each([
  ['a tmpfs', 'mount -t tmpfs none "$1" && cp -a "$2"/. "$1"'],
  [
    'an overlay',
    'mkdir "$1.up" "$1.work" && mount -t overlay none -o "lowerdir=$2,upperdir=$1.up,workdir=$1.work" "$1"',
  ],
])('warns at start and in status of a folder on %s', async (kind, mount) => {
  const site = await deployment();
  const folder = join(site.root, 'volatile');
  mkdirSync(folder);
  const script = `${mount} && "$3" "$4" status "$1"; "$3" "$4" agent "$1" < /dev/null; HUSHSUM_DISK_PERSISTS=1 "$3" "$4" status "$1" --json`;
  const command = ['-rm', 'sh', '-c', script, 'sh', folder, site.folder('devices/a1'), process.execPath, MAIN];
  const env = { ...process.env, HUSHSUM_DISK_PERSISTS: '' };
  const { stdout, stderr } = spawnSync('unshare', command, { encoding: 'utf8', env, timeout: 50_000 });
  const warning = `${folder} is on ${kind}, which may forget every change at the next boot. Then spent keys can come back`;
  expect(stdout).toContain(`1 warning:\n- ${warning}`);
  expect(stderr).toContain(warning);
  expect(stdout).toContain('"warnings":[]');
});

it('does not blame a device that has moved for the relay it left', async () => {
  const site = await (await deployment({}, 2)).run();
  const relays = [
    { name: 'a', devices: ['a1', 'a2', 'c1'] },
    { name: 'b', devices: ['b1', 'b2', 'c2'] },
  ];
  await site.handOut(await site.deal(50, { relays }));
  await site.linked();
  await site.stop('relays/c');
  const isCutOff = async () => (await examineNode(site.folder('devices/c1'))).ok === false;
  await until('the loss of a relay that is still needed to count', isCutOff);
  await site.start('relays/c');
  await site.linked();
  await site.expectRounds(1, 3);
  await site.stop('relays/c', 'devices/c1');
  const status = await examineNode(site.folder('devices/c1'));
  expect(status.links.map(({ connected }) => connected)).toEqual([true]);
  expect(status.ok).toBe(true);
});

it('expects both links to work before a takeover, and only the new one after it', async () => {
  const site = await (await deployment()).run();
  const next = await site.deal(50, { fromRound: 2 });
  await site.handOut(next, ['relays/a']);
  const early = await examineNode(site.folder('relays/a'));
  expect(early).toMatchObject({ ok: false, links: [{ fault: null }, { fault: 'wrong-batch' }] });
  await site.handOut(
    next,
    next.members.filter((node) => node !== 'relays/a'),
  );
  await site.linked();
  await site.expectRounds(1, 2);
  expect(await examineNode(site.folder('relays/a'))).toMatchObject({ ok: true, links: [{ connected: true }] });
  await site.stop('relays/a');
  expect(await examineNode(site.folder('relays/a'))).toMatchObject({ ok: true, links: [{ connected: true }] });
});
