// Each test cuts one guard out of a copy of the built code, and expects the checkers to notice.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';

const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const FLEET = '--relays 3 --devices 2 --collusion 1 --json --seed 1'.split(' ');
const SKIP_SYNC = [/this\.host\.whenDurable\(/g, '((call) => call())('];

const SCENARIOS = {
  calm: { rounds: 3, text: 'sync: 10ms' },
  crashes: { rounds: 20, text: '{ crash: 0.6, aim: 1, downtime: [10ms, 100ms], sync: 2s, loss: 0.4 }' },
  duplicates: { rounds: 5, text: '{ duplicate: 0.5, dropout: 0.2, loss: 0.2 }' },
  forged: { rounds: 20, text: 'events: [{ fault: second-roster, from: 1, to: 20 }]' },
  sleeper: { rounds: 3, text: 'events: [{ fault: sleep, devices: r1-1, from: 1, to: 3 }]' },
  restored: { rounds: 8, text: 'events: [{ fault: restore, copy: 2, from: 5, after: 30s }]' },
};

let copy;
beforeAll(() => {
  copy = mkdtempSync(join(tmpdir(), 'hushsum-guards-'));
  for (const name of ['dist', 'package.json']) cpSync(join(PROJECT, name), join(copy, name), { recursive: true });
  symlinkSync(join(PROJECT, 'node_modules'), join(copy, 'node_modules'));
});
afterAll(() => rmSync(copy, { recursive: true, force: true }));

function simulate(scenario, flags = []) {
  const { rounds, text } = SCENARIOS[scenario];
  writeFileSync(join(copy, 'scenario.yaml'), text);
  const args = ['dist/cli/main.js', 'simulate', ...FLEET, '--scenario', 'scenario.yaml', '--rounds', rounds, ...flags];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: copy, encoding: 'utf8' });
  const rules = [...new Set(stderr.match(/^[a-z-]+(?=, .* into the run)/gm))];
  expect(stdout, stderr).toContain('"summary"');
  return { status, rules, stderr, summary: JSON.parse(stdout.trim().split('\n').at(-1)).summary };
}

function without(file, [pattern, replacement], run) {
  const path = join(copy, 'dist', file);
  const source = readFileSync(path, 'utf8');
  expect(source, `the guard has moved out of ${file}`).toMatch(pattern);
  writeFileSync(path, source.replace(pattern, replacement));
  try {
    return run();
  } finally {
    writeFileSync(path, source);
  }
}

test.each(['crashes', 'duplicates', 'forged', 'restored'])(
  'with every guard in place, %s break no rule',
  (scenario) => {
    expect(simulate(scenario)).toMatchObject({ status: 0, rules: [], summary: { wrong: 0, violations: 0 } });
  },
);

test.each([
  ['the one-roster rule', 'relay/machine.js', [/if \(known\?\.answered\)/, 'if (false)'], 'forged', ['one-roster']],
  ["a device's sync", 'user-agent/machine.js', SKIP_SYNC, 'crashes', ['durable-before-sent', 'one-value-per-pad']],
  [
    "a relay's sync before a verdict",
    'relay/cluster.js',
    SKIP_SYNC,
    'crashes',
    ['durable-before-sent', 'accepted-once'],
  ],
  ["a relay's sync before a sum", 'relay/machine.js', SKIP_SYNC, 'calm', ['durable-before-sent']],
  ["the server's sync", 'server/machine.js', SKIP_SYNC, 'crashes', ['durable-before-sent', 'results-kept']],
  [
    'the duplicate check',
    'relay/store/intake.js',
    [/if \(this\.offsets\[device \* this\.chunks \+ chunk\] !== 0\)/, 'if (false)'],
    'duplicates',
    ['accepted-once'],
  ],
  ['minDevices at the relay', 'relay/answer.js', [/< keys\.minDevices/, '< 0'], 'forged', ['sound-roster']],
  [
    "a relay's erasure",
    'relay/store/archive.js',
    [/this\.keyring\.erase\(round, round\)/, ''],
    'calm',
    ['keys-erased'],
  ],
  [
    "a device's erasure",
    'user-agent/machine.js',
    [/this\.keyring\.erase\(round, round\)/g, ''],
    'calm',
    ['keys-erased'],
  ],
  ['the roll call', 'server/machine.js', [/rollCall\.highestRound/g, '0'], 'restored', ['rounds-grow']],
])('without %s the checkers fire', (_, file, patch, scenario, expected) => {
  const { status, rules, summary } = without(file, patch, () => simulate(scenario));
  expect(rules).toEqual(expect.arrayContaining(expected));
  expect(summary.violations).toBeGreaterThan(0);
  expect(status).toBe(1);
});

test('without recovery, a relay that sends a partial sum is caught', () => {
  const patch = [/!intake\.accepted\.includes\(0\)/, 'true'];
  expect(without('relay/cluster.js', patch, () => simulate('sleeper', ['--no-recovery'])).rules).toEqual([
    'no-partial-sum',
  ]);
});

test('a sum that is off by one step is counted as wrong', () => {
  const patch = [/levelSum \+ n \* lowest/, '$& + 1n'];
  const outcome = without('protocol/channels/number.js', patch, () => simulate('calm'));
  expect(outcome).toMatchObject({ status: 1, rules: ['exact-sum'], summary: { wrong: 3, violations: 0 } });
});
