import { cpSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { lockFolder } from '../../platform/node/folder-lock.js';
import { silentLogger } from '../../platform/node/log.js';
import { startRelay } from '../../relay/relay.js';
import { startServer } from '../../server/server.js';
import { dealFleet, Hushsum, scratchFolder, until } from '../support/processes.js';
import { expectClearFailure, runNode } from './node-process.js';

const IN_USE = /is in use by another hushsum process/;
const isRunning = (node: Hushsum) => /No link to/.test(node.stderr);

test('of two agents started at the same instant from one folder, exactly one runs', async () => {
  const { folder } = await dealFleet({}, 1);
  const nodes = [0, 1].map(() => runNode('device', folder('device', 'a-1')));
  await until('both to decide', () => nodes.every((node) => isRunning(node) || node.child.exitCode !== null));
  expect(nodes.filter(isRunning)).toHaveLength(1);
  await expectClearFailure(
    nodes.find((node) => !isRunning(node))!,
    IN_USE,
  );
});

test.each([
  ['relay', startRelay],
  ['server', startServer],
] as const)('a second %s is refused its folder, even with a port of its own', async (role, start) => {
  const { folder } = await dealFleet({}, 1);
  const options = { listen: '127.0.0.1:0', log: silentLogger };
  const first = await start(folder(role, 'a'), options);
  onTestFinished(() => first.stop());
  await expect(start(folder(role, 'a'), options)).rejects.toThrow(IN_USE);
  await first.stop();
  await (await start(folder(role, 'a'), options)).stop();
});

test('the lock holds on a very long path, through a link and while its holder is frozen, and dies with it', async () => {
  const dealt = await dealFleet({}, 1);
  const folder = join(scratchFolder(), ...Array(4).fill('ü long '.repeat(25)));
  const link = join(scratchFolder(), 'link');
  cpSync(dealt.folder('device', 'a-1'), folder, { recursive: true });
  symlinkSync(folder, link);

  const holder = runNode('device', folder);
  await until('the first agent', () => isRunning(holder));
  holder.child.kill('SIGSTOP');
  await expectClearFailure(runNode('device', link), IN_USE);
  await holder.kill('SIGKILL');

  const heir = runNode('device', folder);
  await until('the next agent', () => isRunning(heir));
  expect(await heir.kill()).toBe(0);
  expect(readdirSync(join(folder, 'run'))).toEqual([]);
});

const posingAs = (platform, TMPDIR) => ({
  env: {
    TMPDIR,
    NODE_OPTIONS: `--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'${platform}'})`,
  },
});

test('off Linux the lock does not follow TMPDIR, and a keys command reaches the running node', async () => {
  const { folder } = await dealFleet({}, 1);
  const relay = folder('relay', 'a');
  const holder = new Hushsum(['relay', relay], posingAs('darwin', scratchFolder()));
  await until('the first relay', () => isRunning(holder));
  const rival = new Hushsum(['relay', relay, '--listen', '127.0.0.1:0'], posingAs('darwin', scratchFolder()));
  const revoke = new Hushsum(['keys', 'revoke', relay, 'a-1'], posingAs('darwin', scratchFolder()));
  await expectClearFailure(rival, IN_USE);
  expect(await revoke.exited).toBe(0);
  expect(revoke.stdout).toContain(`process ${holder.child.pid}`);
  expect(await holder.kill()).toBe(0);
});

test('on Windows a role says that it is not supported', async () => {
  const { folder } = await dealFleet({}, 1);
  await expectClearFailure(
    new Hushsum(['agent', folder('device', 'a-1')], posingAs('win32', '')),
    /Use Linux or WSL 2/,
  );
});

test('on Windows a keys command says so too, and does not blame another command', async () => {
  const { folder } = await dealFleet({}, 1);
  const revoke = new Hushsum(['keys', 'revoke', folder('relay', 'a'), 'a-1'], posingAs('win32', ''));
  await expectClearFailure(revoke, /Use Linux or WSL 2/);
});

test('however many race for a folder, one gets it and the rest are told why not', async () => {
  const race = async (contenders: number) => {
    const folder = scratchFolder();
    const outcomes = await Promise.allSettled(
      Array.from({ length: contenders }, () => lockFolder(folder, async () => '')),
    );
    const locks = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
    await Promise.all(locks.map((lock) => lock.release()));
    for (const outcome of outcomes) if (outcome.status === 'rejected') expect(outcome.reason.message).toMatch(IN_USE);
    expect(locks).toHaveLength(1);
  };
  for (const contenders of [2, 2, 3, 3, 4, 8]) await race(contenders);
});
