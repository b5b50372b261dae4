import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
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

it('says that there is nothing on standard error alone', () => {
  const answer = results(view.folder, '--json', '--after', '6');
  expect(answer).toMatchObject({ status: 0, stdout: '', stderr: 'No results after round 6.\n' });
});

it("refuses a folder that is not a server's", () => {
  const answer = results(join(view.folder, 'missing'));
  expect(answer).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining("is not a server's folder") });
});
