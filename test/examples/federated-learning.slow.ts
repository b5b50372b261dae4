import { execFile } from 'node:child_process';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { readTable, seeded, split } from '../../examples/federated-learning/data.js';
import { scratchFolder } from '../support/processes.js';

const TRAIN = fileURLToPath(new URL('../../examples/federated-learning/train.js', import.meta.url));
const DIGITS = fileURLToPath(new URL('../../../shared/data/optdigits.csv', import.meta.url));

function train(...args) {
  const TMPDIR = scratchFolder();
  return new Promise((resolve) =>
    execFile(process.execPath, [TRAIN, ...args], { env: { ...process.env, TMPDIR } }, (error, stdout, stderr) => {
      const [masked, plain, gap] = [...stdout.matchAll(/: +([\d.e+-]+)/g)].map((match) => Number(match[1]));
      resolve({ code: error?.code ?? 0, masked, plain, gap, stderr, left: readdirSync(TMPDIR) });
    }),
  );
}

function csv(content) {
  const path = join(scratchFolder(), 'data.csv');
  writeFileSync(path, content);
  return path;
}

const lines = (line, count = 100) => Array.from({ length: count }, (_, row) => line(row)).join('\n');

describe('federated averaging', () => {
  it('learns its own data with both kinds of dropout, and leaves no keys behind', async () => {
    const run = await train('--rounds', '3');
    expect(run).toMatchObject({ code: 0, left: [] });
    expect(run.stderr).toMatch(/absent: .*\(silent\)/);
    expect(run.stderr).toMatch(/absent: [a-z]+-\d(,|$)/m);
    expect(run.masked).toBeGreaterThan(75);
    // Rounding moves each round's mean by at most half a step of 2^-13. Zero would mean that nothing was quantised.
    expect(run.gap).toBeGreaterThan(0);
    expect(run.gap).toBeLessThan(3 * 2 ** -14);
  });

  it.skipIf(!existsSync(DIGITS))(`is within half a point of plain training on ${DIGITS}`, async () => {
    const run = await train(DIGITS);
    expect(run.code).toBe(0);
    expect(run.plain).toBeGreaterThan(93);
    expect(Math.abs(run.masked - run.plain)).toBeLessThanOrEqual(0.5);
  });
});

describe('a CSV file', () => {
  it('may have a header, a byte-order mark, semicolons, decimal commas and the label anywhere', () => {
    const body = lines((row) => `${row % 2 ? 'cat' : '"dog"'};${row},5;-1e2\r`);
    const { rows, classes } = readTable(csv(`\ufeffkind;x;y\r\n${body}\n\n`), 'kind');
    expect([rows.length, classes, rows[3]]).toEqual([100, 2, { features: [3.5, -100], label: 1 }]);
  });

  it('is split so that each row is used once, and every device has some', () => {
    const table = readTable(csv(lines((row) => `${row},7,${row % 3}`)));
    const { shards, heldOut } = split(table, 12, seeded(1));
    const used = [...shards.flat(), ...heldOut].map(({ features }) => features[0]);
    expect([used.length, new Set(used).size, heldOut.length]).toEqual([100, 100, 20]);
    expect(Math.min(...shards.map(({ length }) => length))).toBeGreaterThan(0);
  });

  it.each([
    ['', /has 0 columns/],
    ['1,2,a\n1,a\n', /expect 3, got 2 on line 2/],
    ['1,2,a\n\n1,,b\n', /data.csv:3 column 2 is not a number/],
    ['1,2,a\n1,1e999,b\n', /data.csv:2 column 2 is not a number/],
    ['1,2,a\n1,2,\n', /data.csv:2 column 3 has no label/],
    ['1,2,a\n1,2,b\n', /has 2 rows/],
    [lines((row) => `1,${row}`), /different labels, and has 100/],
  ])('is refused with its cause: %#', (content, cause) => expect(() => readTable(csv(content))).toThrow(cause));

  it('that is missing ends the program with one line', async () => {
    const run = await train('no-such.csv');
    expect(run).toMatchObject({ code: 1, stderr: expect.stringMatching(/^Cannot read no-such.csv: it does not.*\n$/) });
  });
});
