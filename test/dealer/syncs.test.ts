import fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { planBatch } from '../../dealer/deal/batch-plan.js';
import { dealPlan } from '../../dealer/deal/deal.js';
import { findDestination, Staging } from '../../dealer/deal/staging.js';
import { provision } from '../../dealer/provision.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { scratchFolder } from '../support/processes.js';

const channels = { v: { type: 'vector', length: 999, min: 0, max: 9, step: 1 } };
const fleet = uniformFleet({ relays: 2, devices: 2, collusion: 0, channels });

afterEach(() => vi.restoreAllMocks());

it('syncs every folder, and every file at its full size, when a small write follows an early sync', async () => {
  const synced = new Map();
  vi.spyOn(fs, 'fsync').mockImplementation((descriptor, done) => {
    const { ino, size } = fs.fstatSync(descriptor);
    synced.set(ino, [...(synced.get(ino) ?? []), size]);
    setImmediate(done);
  });
  const out = join(scratchFolder(), 'keys');
  const staging = new Staging(findDestination(out), { durable: true });
  // Tiles of 20 rounds, and a last one of a single round.
  await dealPlan(planBatch(fleet, { rounds: 41 }), { tileSymbols: 330_000 }, staging);
  await staging.publish();
  for (const name of ['.', ...fs.readdirSync(out, { recursive: true })]) {
    const { ino, size } = fs.statSync(join(out, name));
    expect(synced.get(ino)?.at(-1), name).toBe(size);
    if (name.endsWith('pads.bin')) expect(synced.get(ino)[0], name).toBeLessThan(size);
  }
});

it('keeps no batch if an early sync fails, though every later one succeeds', async () => {
  const failure = Object.assign(new Error('EIO'), { code: 'EIO' });
  vi.spyOn(fs, 'fsync')
    .mockImplementation((_, done) => setImmediate(done))
    .mockImplementationOnce((_, done) => setImmediate(done, failure));
  const root = scratchFolder();
  await expect(provision(fleet, { rounds: 20, out: join(root, 'keys') })).rejects.toThrow(/pads\.bin.*discarded/);
  expect(fs.readdirSync(root)).toEqual([]);
});
