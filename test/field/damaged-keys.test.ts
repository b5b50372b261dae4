import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { batchFiles } from '../../protocol/batch/node-keys.js';
import { HushsumError } from '../../scheme/error.js';
import { dealFleet } from '../support/processes.js';
import { expectExact, VALUE } from '../wire/known-fleet.js';
import { LiveFleet } from '../wire/live-fleet.js';
import { expectClearFailure, runNode } from './node-process.js';

const stoppedFleet = async () => new LiveFleet(await dealFleet({ channels: { value: VALUE } }, 10));
const flipped = (bytes: Buffer, at: number) => Buffer.from(bytes).fill(bytes[at] ^ 4, at, at + 1);

function pathOf(fleet: LiveFleet, name: string, file: 'pads' | 'shares' | 'node' | 'manifest') {
  return join(fleet.dealt.folder(fleet.roleOf(name), name), batchFiles(fleet.dealt.batch)[file]);
}

describe('a node refuses to start, names the file, and works once it is put back', () => {
  test.each([
    ['c-1', 'pads', 'c-2'],
    ['c-1', 'node', 'c-2'],
    ['c', 'pads', 'b'],
    ['c', 'shares', 'b'],
    ['c', 'node', 'b'],
    ['server', 'node', null],
    ['server', 'manifest', null],
  ] as const)('%s with damaged %s', async (name, file, neighbour) => {
    const [fleet, stranger] = [await stoppedFleet(), await stoppedFleet()];
    const path = pathOf(fleet, name, file);
    const original = readFileSync(path);
    const damages = {
      empty: Buffer.alloc(0),
      truncated: original.subarray(0, -4),
      lengthened: Buffer.concat([original, Buffer.alloc(4)]),
      flipped: flipped(original, 30),
      zeroed: Buffer.alloc(original.length),
      "another fleet's": readFileSync(pathOf(stranger, name, file)),
      ...(neighbour && { "a neighbour's": readFileSync(pathOf(fleet, neighbour, file)) }),
      missing: null,
    };
    for (const [what, bytes] of Object.entries(damages)) {
      if (bytes) writeFileSync(path, bytes);
      else rmSync(path);
      const error = await fleet.startNode(name).catch((thrown) => thrown);
      expect(error, what).toBeInstanceOf(HushsumError);
      expect(error.message, what).toContain(fleet.dealt.folder(fleet.roleOf(name), name));
    }
    writeFileSync(path, original);
    expectExact(await (await fleet.startAll()).round());
  });
});

test('the commands print that refusal as one line, with exit code 1', async () => {
  const fleet = await stoppedFleet();
  const cases = [
    ['c-1', 'pads', /pads\.bin is damaged: it has \d+ bytes, not \d+\. Copy it again/],
    ['c', 'shares', /shares\.bin is damaged: it has/],
    ['server', 'node', /node\.json is damaged or was edited/],
  ] as const;
  for (const [name, file, explanation] of cases) {
    const [path, role] = [pathOf(fleet, name, file), fleet.roleOf(name)];
    writeFileSync(path, readFileSync(path).subarray(0, -4));
    await expectClearFailure(runNode(role, fleet.dealt.folder(role, name)), explanation);
  }
});

describe('damage that shows only when the keys are used', () => {
  const cases = [
    ['c-1', 'pads', 'c-2', ['c-1']],
    ['c', 'pads', 'b', ['c-1', 'c-2']],
    // The other two relays' answers are enough.
    ['c', 'shares', 'b', []],
  ] as const;

  test.each(cases)('a flipped bit in %s’s %s costs that node one round', async (name, file, _, absent) => {
    const fleet = await stoppedFleet();
    const path = pathOf(fleet, name, file);
    writeFileSync(path, flipped(readFileSync(path), KEY_HEADER_BYTES));
    expectExact(await (await fleet.startAll()).round(), [...absent]);
    expectExact(await fleet.round());
    expect(fleet.logged.join('\n')).toContain(`${path} is damaged: the keys for round 1`);
  });

  test.each(cases)('a zeroed start of %s’s %s costs only the rounds in it', async (name, file, _, absent) => {
    const fleet = await stoppedFleet();
    expectExact(await (await fleet.startAll()).round());
    await fleet.nodes[name].stop();
    const path = pathOf(fleet, name, file);
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.fill(0, 0, KEY_HEADER_BYTES + (2 * (bytes.length - KEY_HEADER_BYTES)) / 10));
    await fleet.startNode(name);
    expectExact(await fleet.round(), [...absent]);
    expectExact(await fleet.round());
  });

  test.each(cases)('%s never uses another node’s %s under its own header', async (name, file, neighbour, absent) => {
    const fleet = await stoppedFleet();
    const path = pathOf(fleet, name, file);
    const header = readFileSync(path).subarray(0, KEY_HEADER_BYTES);
    writeFileSync(
      path,
      Buffer.concat([header, readFileSync(pathOf(fleet, neighbour, file)).subarray(KEY_HEADER_BYTES)]),
    );
    expectExact(await (await fleet.startAll()).round(), [...absent]);
  });

  test('with too few sound shares the round fails with the reason, and the next one is exact', async () => {
    const fleet = await stoppedFleet();
    for (const path of ['b', 'c'].map((name) => pathOf(fleet, name, 'shares'))) {
      writeFileSync(path, flipped(readFileSync(path), KEY_HEADER_BYTES));
    }
    const result = await (await fleet.startAll()).round();
    expect(result).toMatchObject({
      status: 'failed',
      reason: expect.stringMatching(/share for this round is damaged/),
    });
    expect(result.channels).toEqual({});
    expectExact(await fleet.round());
  });
});
