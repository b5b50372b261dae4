import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MAIN, suiteFolder } from '../support/processes.js';

const SMALL = '--relays 3 --devices 2 --collusion 1';
const cwd = suiteFolder();

writeFileSync(
  join(cwd, 'fleet.yaml'),
  `name: "<b>&"
collusion: 0
period: on-request
relays: [{ name: a, devices: 1 }, { name: b, devices: 2 }]
channels: { t: { type: number, min: 0, max: 9, step: 1, source: x.t } }`,
);
writeFileSync(join(cwd, 'rough.yaml'), '{ profile: cellular, crash: 0.3, aim: 0.7, kills: 0.3, batchRounds: 5 }');

const simulate = (args) =>
  spawnSync(process.execPath, [MAIN, 'simulate', ...args.split(' ')], { cwd, encoding: 'utf8' });
const parse = (stdout) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('a seed gives the same bytes again: one line a round, then the summary', () => {
  const [first, again, other] = [7, 7, 8].map((seed) =>
    simulate(`${SMALL} --scenario rough.yaml --loss 0.2 --dropout 0.1 --rounds 15 --json --seed ${seed}`),
  );
  expect(first.status).toBe(0);
  expect(again.stdout).toBe(first.stdout);
  const lines = parse(first.stdout);
  expect(parse(other.stdout).slice(0, 15)).not.toEqual(lines.slice(0, 15));
  const count = (status) => lines.filter((line) => line.status === status).length;
  const statuses = { complete: count('complete'), partial: count('partial'), failed: count('failed') };
  expect(lines).toHaveLength(16);
  expect(lines[15].summary).toMatchObject({ rounds: 15, ...statuses, wrong: 0, violations: 0 });
});

test('the report plots both protocols, loads nothing, and keeps names as text', () => {
  const { status, stdout } = simulate('fleet.yaml --no-recovery --rounds 2 --report page.html');
  expect(status).toBe(0);
  expect(stdout).toContain('100% finished: 2 complete');
  const page = readFileSync(join(cwd, 'page.html'), 'utf8');
  expect(page.match(/<polyline/g)).toHaveLength(4);
  expect(page.match(/<g><title>1 slot from .*: 100% of devices counted/g)).toHaveLength(2);
  expect(page).not.toMatch(/<script|src=|href=|url\(|<b>&|NaN|undefined/);
});

test.each([
  ['--rounds 3', /Give a fleet file, or all of/],
  ['fleet.yaml --relays 3', /not both/],
  ['fleet.yaml --loss 30', /probability from 0 to 1/],
  ['fleet.yaml --scenario fleet.yaml', /fleet\.yaml:2 "collusion" is not a key of the scenario/],
  ['fleet.yaml --report ./fleet.yaml', /would overwrite fleet\.yaml/],
  ['fleet.yaml --scenario rough.yaml --network real', /only virtual time can do: aim, kills, batchRounds/],
])('%s is refused before anything runs', (args, complaint) => {
  const { status, stdout, stderr } = simulate(args);
  expect([status, stdout]).toEqual([2, '']);
  expect(stderr).toMatch(complaint);
});

test('on real sockets a relay goes down and comes back, and every sum is checked', () => {
  writeFileSync(
    join(cwd, 'outage.yaml'),
    '{ delay: 5ms, events: [{ fault: down, relays: r3, from: 2 }, { fault: sleep, devices: r1-1, from: 1 }] }',
  );
  const { status, stdout, stderr } = simulate(
    `${SMALL} --network real --scenario outage.yaml --loss 0.03 --rounds 4 --json`,
  );
  expect(status, stderr).toBe(0);
  expect(stderr).toContain('TCP hides a lost packet');
  const lines = parse(stdout);
  expect(lines[0].absent).toContain('r1-1');
  expect(lines[4].summary.devices.awake).toBe(23);
  expect(lines[1].absentRelays).toContain('r3');
  expect(
    lines.slice(2, 4).some(({ status, absentRelays }) => status !== 'failed' && !absentRelays.includes('r3')),
  ).toBe(true);
  expect(lines[4].summary).toMatchObject({ rounds: 4, wrong: 0, violations: 0, network: 'real' });
  expect(lines[4].summary.bytes.relayToServer).toBeGreaterThan(0);
});

test('demo --serve serves live results until Ctrl-C, and leaves no keys behind', async () => {
  const TMPDIR = mkdtempSync(join(cwd, 'tmp-'));
  const demo = spawn(process.execPath, [MAIN, 'demo', '--http', '127.0.0.1:0'], { env: { ...process.env, TMPDIR } });
  onTestFinished(() => void demo.kill());
  const [url] = /http:\S+/.exec(await once(demo.stdout, 'data'));
  const channels = async () =>
    (await (await fetch(`${url}/api/results`)).json()).results.flatMap((result) => Object.keys(result.channels));
  await expect.poll(channels, { timeout: 40_000, interval: 200 }).toEqual(expect.arrayContaining(['power', 'co2']));
  demo.kill('SIGINT');
  expect(await once(demo, 'exit')).toEqual([0, null]);
  expect(readdirSync(TMPDIR)).toEqual([]);
});
