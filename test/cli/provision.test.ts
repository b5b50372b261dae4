import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { filesUnder, readDealt } from '../support/dealt-files.js';
import { MAIN, scratchFolder } from '../support/processes.js';

const COMMAND = [MAIN, 'provision'];

function folderWithFleet(devices) {
  const folder = scratchFolder();
  const relays = ['north', 'south'].map((name) => ({ name, devices }));
  const fleet = { name: 'farm', collusion: 1, period: '1m', relays, channels: { on: { type: 'boolean' } } };
  writeFileSync(join(folder, 'fleet.yaml'), JSON.stringify(fleet));
  return folder;
}

function provision(cwd, args, limit = ':') {
  const shell = ['-c', `${limit} && exec "$@"`, 'sh', process.execPath, ...COMMAND, ...args.split(' ')];
  return spawnSync('sh', shell, { cwd, encoding: 'utf8' });
}

it('deals for more nodes than it may open files, and says what to do next', () => {
  const folder = folderWithFleet(60);
  const { status, stdout } = provision(folder, 'fleet.yaml --rounds 2880 --out keys', 'ulimit -n 100');
  expect(status).toBe(0);
  expect(stdout).toContain(`batch ${readDealt(join(folder, 'keys')).batch} for farm: 2 relays, 120 devices`);
  expect(stdout).toMatch(/Rounds 1 to 2,880.* last 2d\./);
  expect(stdout).toMatch(/keys\/devices\/<name> +to each device/);
  expect(stdout).toContain('destroy everything else in keys');
});

it('takes over from a round, into the working folder', () => {
  const folder = folderWithFleet(2);
  const next = join(folder, 'next');
  mkdirSync(next);
  const { ino } = statSync(next);
  provision(folder, 'fleet.yaml --rounds 10 --out keys');
  const { stdout } = provision(next, '../fleet.yaml --rounds 10 --out . --after ../keys/manifest.json --from-round 4');
  expect(stdout).toMatch(/Rounds 4 to 13[^]*retires the previous one from round 4[^]*hushsum keys add/);
  expect([statSync(next).ino, ...readdirSync(next).sort()]).toEqual([
    ino,
    'devices',
    'manifest.json',
    'relays',
    'server',
  ]);
});

it('explains a write that fails midway, and leaves nothing', () => {
  const folder = folderWithFleet(2);
  const { status, stdout, stderr } = provision(folder, 'fleet.yaml --rounds 100000 --out keys', 'ulimit -f 1000');
  expect([status, stdout, readdirSync(folder)]).toEqual([1, '', ['fleet.yaml']]);
  expect(stderr).toMatch(/Cannot write .*shares\.bin: .*size limit.*keys were discarded/);
  expect(stderr).not.toMatch(/^\s+at /m);
});

async function interrupt(folder, signal) {
  const args = [...COMMAND, 'fleet.yaml', '--rounds', '3000000', '--out', 'keys'];
  const child = spawn(process.execPath, args, { cwd: folder, stdio: 'ignore' });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  await vi.waitFor(() => expect(filesUnder(folder).length).toBeGreaterThan(2), { timeout: 30_000, interval: 5 });
  child.kill(signal);
  return await exited;
}

it('removes what it wrote on Ctrl-C', async () => {
  const folder = folderWithFleet(2);
  expect(await interrupt(folder, 'SIGINT')).toEqual([130, null]);
  expect(readdirSync(folder)).toEqual(['fleet.yaml']);
});

it('leaves nothing usable when killed, and the next run points out the remains', async () => {
  const folder = folderWithFleet(2);
  await interrupt(folder, 'SIGKILL');
  expect(filesUnder(folder).filter((path) => !/^\.hushsum-incomplete-.*\.bin$/.test(path))).toEqual(['fleet.yaml']);
  const { status, stderr } = provision(folder, 'fleet.yaml --rounds 1 --out keys');
  expect(status).toBe(0);
  expect(stderr).toMatch(/Warning: .*hushsum-incomplete-\w+ holds keys from a run that did not finish/);
});
