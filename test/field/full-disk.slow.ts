import { spawnSync } from 'node:child_process';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { call } from '../support/http-client.js';
import { dealFleet, freePort, Hushsum, scratchFolder, until } from '../support/processes.js';
import { expectExact, READINGS, VALUE } from '../wire/known-fleet.js';
import { LiveFleet } from '../wire/live-fleet.js';
import { expectClearFailure, feed, runNode } from './node-process.js';

const DISK_BYTES = 2 ** 21;
/** Longer than a page, so that no write fits in the slack of a file's last one. */
const LENGTH = 1100;

/** A real file system of 2 MB, or null without the right to mount one. */
function mountSmallDisk() {
  const root = scratchFolder();
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${DISK_BYTES}`, 'hushsum-test', root]).status !== 0) return null;
  onTestFinished(() => void spawnSync('umount', ['--lazy', root]));
  return root;
}

test.each([
  ['device', 'c-1'],
  ['relay', 'c'],
  ['server', 'server'],
] as const)('a %s on a full disk stops with advice, and carries on exactly once there is room', async (role, name) => {
  const dealt = await dealFleet(
    { channels: { value: VALUE, shape: { type: 'vector', length: LENGTH, min: 0, max: 1, step: 1 } } },
    10,
  );
  const fleet = new LiveFleet(dealt);
  fleet.reading = (device) => ({ value: READINGS[device], shape: Array(LENGTH).fill(1) });
  await fleet.startAll([name]);
  const disk = mountSmallDisk();
  const folder = disk ? join(disk, 'node') : dealt.folder(role, name);
  if (disk) cpSync(dealt.folder(role, name), folder, { recursive: true });

  await fleet.startNode(name, { from: folder });
  const first = await fleet.round();
  expectExact(first);
  await fleet.nodes[name].stop();

  if (disk) expect(() => writeFileSync(join(disk, 'ballast'), Buffer.alloc(DISK_BYTES))).toThrow(/ENOSPC/);
  const wrap = disk ? undefined : ['sh', '-c', 'ulimit -f 1; exec "$@"', 'sh'];
  const http = `127.0.0.1:${await freePort()}`;
  const node =
    role === 'server'
      ? new Hushsum(['server', folder, '--json', '--http', http], { wrap })
      : runNode(role, folder, { wrap });
  if (role === 'device') feed(node, fleet.reading(name));
  if (role === 'server') {
    await until('the server', () => node.child.exitCode !== null || /Dashboard at/.test(node.stderr));
    await call(`http://${http}/api/rounds`, {}, 'POST').catch(() => undefined);
  } else {
    fleet.server.openRound().catch(() => undefined);
  }
  await expectClearFailure(
    node,
    disk ? /^Cannot write .*: the disk is full\. Free some space/ : /^Cannot write .*size limit/,
  );
  expect(node.stdout).toBe('');

  if (disk) rmSync(join(disk, 'ballast'));
  await fleet.startNode(name, { from: folder });
  await fleet.round();
  // The interrupted round is among them, and is whole. Under a size limit the server could not even record its opening.
  const neverOpened = role === 'server' && !disk;
  const results = [...fleet.server.results()];
  expect(results.map(({ round }) => round)).toEqual(neverOpened ? [1, 2] : [1, 2, 3]);
  expect(results[0]).toEqual(first);
  for (const result of results) {
    expectExact(result);
    expect(result.channels.shape).toMatchObject({ sum: new Float64Array(LENGTH).fill(6) });
  }
});
