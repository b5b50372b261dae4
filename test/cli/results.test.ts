import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { needs, pathOf } from '../support/needs.js';
import { sampleResult, storedView } from '../support/stored-view.js';

// The log stays open for writing throughout, as under a running server.
const view = storedView();
view.publish(...[1, 2, 5, 6].map((round) => sampleResult(round)));
afterAll(view.remove);

const results = (...args) =>
  spawnSync(process.execPath, ['dist/cli/main.js', 'results', ...args], { encoding: 'utf8' });

it('prints the last results as JSON lines, oldest first', () => {
  const { stdout } = results(view.folder, '--json', '--last', '2');
  expect(
    stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([sampleResult(5), sampleResult(6)]);
});

it('prints CSV after a round', () => {
  const lines = results(view.folder, '--csv', '--after', '2', '--last', '3').stdout.split('\r\n');
  expect(lines.filter((line) => /figure|mean/.test(line))).toEqual([
    'round,time,status,channel,figure,key,value',
    '5,2026-01-01T00:05:00Z,complete,temp,mean,,-5',
    '6,2026-01-01T00:06:00Z,complete,temp,mean,,-6',
  ]);
});

it('prints a table for people', () => {
  expect(results(view.folder, '--last', '1').stdout).toMatch(/6 .*complete.*-6/);
});

it('rolls up a range in a zone, and exits with 2 on a time that it cannot read', () => {
  const range = ['--since', '2026-01-01T01:01', '--until', '2026-01-01T01:06', '--zone', 'Europe/Berlin'];
  expect(results(view.folder, ...range, '--every', '1h').stdout).toMatch(
    /2026-01-01T01:01:00\+01:00 +3 +0 +4 +temp: average sum -10.6667, mean -2.66667\n$/,
  );
  expect(results(view.folder, '--since', 'March')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--since must be'),
  });
});

it.skipIf(!needs('python'))('writes a vector that NumPy loads', () => {
  const models = storedView();
  onTestFinished(models.remove);
  const model = { count: 4, sum: Float64Array.of(0.4, -8), mean: Float64Array.of(0.1, -2), roundingError: 1 };
  models.publish(sampleResult(1, { channels: { model } }));
  const { stdout: input } = spawnSync(process.execPath, [
    'dist/cli/main.js',
    'results',
    models.folder,
    '--npy',
    'model',
  ]);
  const script = 'import io, sys, numpy; print(numpy.load(io.BytesIO(sys.stdin.buffer.read())).tolist())';
  expect(String(spawnSync(pathOf('python'), ['-c', script], { input }).stdout)).toBe('[0.1, -2.0]\n');
});

it('says that there is nothing on standard error alone', () => {
  const answer = results(view.folder, '--json', '--after', '6');
  expect(answer).toMatchObject({ status: 0, stdout: '', stderr: 'No results after round 6.\n' });
});

it("refuses a folder that is not a server's", () => {
  const answer = results(join(view.folder, 'missing'));
  expect(answer).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining("is not a server's folder") });
});
