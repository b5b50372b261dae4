import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { Role } from '../../protocol/wire/names.js';
import { batchFiles } from '../../protocol/batch/node-keys.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { dealFleet } from '../support/processes.js';

/** Long enough to be found in a log, and no two sets of devices have the same sum. */
export const READINGS = {
  'a-1': 7000101,
  'a-2': 7000202,
  'b-1': 7000404,
  'b-2': 7000808,
  'c-1': 7001616,
  'c-2': 7003232,
};
export const VALUE = { type: 'number', min: 0, max: 9_999_999, step: 1 } as const;

/** The round counts every device but `absent`, and its sum is their plain sum. */
export function expectExact(result: RoundResult, absent: string[] = []) {
  const counted = Object.entries(READINGS).filter(([name]) => !absent.includes(name));
  const sum = counted.reduce((total, [, value]) => total + value, 0);
  expect(result).toMatchObject({ absent, devices: counted.length, channels: { value: { sum } } });
}

export type Dealt = Awaited<ReturnType<typeof dealFleet>>;

/** A node's node.json, read as a thief of its folder would. */
export function keysOf({ folder, batch }: Dealt, role: Role, name = '') {
  return JSON.parse(readFileSync(join(folder(role, name), batchFiles(batch).node), 'utf8'));
}
