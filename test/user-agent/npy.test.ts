import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { decodeNpy, encodeNpy } from '../../protocol/channels/npy.js';
import { scratchFolder } from '../support/processes.js';

const PYTHON = '/usr/bin/python3';
const hasNumpy = process.env.HUSHSUM_NO_SKIP === '1' || spawnSync(PYTHON, ['-c', 'import numpy']).status === 0;

it.skipIf(!hasNumpy)('reads what NumPy writes, and writes what NumPy reads', () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'ours.npy'), encodeNpy(Float64Array.of(9, 1, 2, 3, 4, 5, 6).subarray(1)));
  const program = `
import numpy as np
a = np.load('ours.npy')
for name in ['float32', 'float64', 'int64', 'uint8', 'float16', '>f4', 'object']: np.save(name, a.astype(name).reshape(2, 3))
np.save('columns', a.reshape(2, 3).T)`;
  execFileSync(PYTHON, ['-c', program], { cwd });
  const read = (name) => [...decodeNpy(readFileSync(join(cwd, `${name}.npy`)), name)];
  for (const name of ['float32', 'float64', 'int64', 'uint8']) expect(read(name)).toEqual([1, 2, 3, 4, 5, 6]);
  for (const name of ['float16', '>f4', 'object', 'columns']) expect(() => read(name)).toThrow(/Write it with numpy/);
});

it('reads from any alignment, and refuses a file that is cut anywhere', () => {
  const file = encodeNpy(Float64Array.of(0.5, -2));
  expect([...decodeNpy(Buffer.concat([Buffer.of(0), file]).subarray(1), 'f')]).toEqual([0.5, -2]);
  for (let length = 0; length < file.length; length++) {
    expect(() => decodeNpy(file.subarray(0, length), 'f')).toThrow(expect.objectContaining({ code: 'bad-file' }));
  }
});
