import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { describe, expect, test, vi } from 'vitest';
import * as audit from '../../cli/commands/audit/command.js';
import * as plan from '../../cli/commands/plan/command.js';
import { UsageError } from '../../cli/usage.js';
import { provision } from '../../dealer/provision.js';
import { parseFleet } from '../../protocol/fleet/fleet-file.js';
import { AUDIT_CASES, auditCase } from '../scheme/reference-algebra.js';
import { suiteFolder } from '../support/processes.js';

const root = suiteFolder();
const at = (name) => join(root, name);
const saved = (name, text) => (writeFileSync(at(name), text), at(name));
const casePath = (name) => fileURLToPath(new URL(name, AUDIT_CASES));
const shape = (U, V, T) => ['--relays', U, '--devices', V, '--collusion', T].map(String);

async function hushsum(...words) {
  const program = new Command().exitOverride();
  plan.register(program);
  audit.register(program);
  const run = { code: 0, out: '', err: '', json: () => JSON.parse(run.out) };
  vi.spyOn(process.stdout, 'write').mockImplementation((text) => Boolean((run.out += text)));
  vi.spyOn(process.stderr, 'write').mockImplementation((text) => Boolean((run.err += text)));
  try {
    await program.parseAsync(words.flat(), { from: 'user' });
    run.code = process.exitCode ?? 0;
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    [run.code, run.err] = [2, run.err + error.message];
  } finally {
    vi.restoreAllMocks();
    process.exitCode = undefined;
  }
  return run;
}

const FLEET = `
collusion: 1
period: 1h
relays: [{ name: a, devices: 3 }, { name: b, devices: 1 }, { name: c, devices: 2 }]
channels:
  temp: { type: number, min: -10, max: 40, step: 0.5, optional: true }
  door: { type: boolean }
`;

describe('plan', () => {
  test('gives 109 against 999 for 100 relays of 10', async () => {
    const run = await hushsum('plan', shape(100, 10, 10), '--no-recovery', '--json');
    expect(run.code).toBe(0);
    expect(run.json()).toMatchObject({
      feasible: true,
      design: 'vandermonde',
      sourceKeyRate: 109,
      optimalSourceKeyRate: 109,
      baselineSourceKeyRate: 999,
      optimumApplies: true,
    });
  });

  test('plans 100,000 devices', async () => {
    expect((await hushsum('plan', shape(1000, 100, 10), '--no-recovery', '--json')).json().sourceKeyRate).toBe(1009);
  });

  test('has recovery on by default, and says what that costs', async () => {
    const { out } = await hushsum('plan', shape(5, 20, 3));
    const text = out.replace(/\s+/g, ' ');
    expect(text).toContain('3 of 5 relays (threshold) and 50 of 100 devices (minDevices)');
    expect(text).toContain('Any 3 of the 5 relays together can rebuild every unspent pad');
    expect(text).toContain('"threshold: 4"');
    expect(text).not.toMatch(/optim/i);
    expect(await hushsum('plan', shape(5, 20, 3), '--keys', 'baseline')).toMatchObject({
      code: 2,
      out: '',
      err: expect.stringContaining('--no-recovery'),
    });
  });

  test('lists every sum, and claims no optimum for unequal clusters', async () => {
    const { out } = await hushsum('plan', saved('fleet.yaml', FLEET), '--no-recovery');
    expect(out).toMatch(/temp +count of devices with a value[^]*temp .*±0.25[^]*door [^]*Warning, temp/);
    expect(out).toContain('not known to be the least');
    expect(out).not.toMatch(/optim/i);
  });

  test("a day's storage is what the dealer writes, and the audit passes it", async () => {
    const { storage } = (await hushsum('plan', saved('fleet.yaml', FLEET), '--json')).json();
    const { batch } = await provision(parseFleet(FLEET), { rounds: 24, out: at('day'), durable: false });
    const size = (node, file) => statSync(at(`day/${node}/batches/${batch}/${file}.bin`)).size;
    expect(storage.device.day).toBe(size('devices/a-1', 'pads'));
    expect(storage.relay.day).toBe(size('relays/a', 'pads') + size('relays/a', 'shares') + size('relays/a', 'checks'));
    expect(await hushsum('audit', at('day'))).toMatchObject({
      code: 0,
      out: expect.stringContaining('The batch is sound'),
    });
    rmSync(at('day/relays/c'), { recursive: true });
    expect(await hushsum('audit', at('day'))).toMatchObject({ code: 1, out: expect.stringContaining('FAILED') });
  });

  test('starts with the disk for --rounds, which is what the dealer writes', async () => {
    const { batch } = (await hushsum('plan', saved('fleet.yaml', FLEET), '--rounds', '2d', '--json')).json();
    await provision(parseFleet(FLEET), { rounds: 48, out: at('two-days'), durable: false });
    const files = readdirSync(at('two-days'), { recursive: true }).filter((name) => name.endsWith('.bin'));
    const written = files.reduce((bytes, name) => bytes + statSync(at(`two-days/${name}`)).size, 0);
    expect(batch).toMatchObject({ rounds: 48, lastsMs: 172_800_000, total: written });
    expect((await hushsum('plan', at('fleet.yaml'))).out).toMatch(
      /^Feasible: .*\n\nDisk for 720 rounds, which last 30d/,
    );
  });

  test('calls 50 clients with 5 million weights impractical, and its cures work', async () => {
    const relays = [1, 2, 3, 4, 5].map((n) => `{ name: r${n}, devices: 10 }`);
    const fleet = (period) =>
      saved(
        'weights.yaml',
        `collusion: 1\nperiod: ${period}\nrelays: [${relays}]\n` +
          'channels: { w: { type: vector, length: 5000000, min: -1, max: 1, step: 0.001 } }',
      );
    const { code, out } = await hushsum('plan', fleet('10s'), '--rounds', '500');
    const text = out.replace(/\s+/g, ' ');
    expect(code).toBe(0);
    expect(text).toMatch(/^Feasible, but impractical.*500 rounds take 1\.\d+ TB in all.*200 MB a round.*longer period/);
    const most = Number(/at most (\d+) rounds at a time/.exec(text)[1]);
    const reasons = async (rounds) =>
      (await hushsum('plan', fleet('1m'), '--rounds', String(rounds), '--json')).json().impractical;
    expect([await reasons(most), await reasons(most + 1)]).toEqual([[], [expect.any(String)]]);
  });

  test.each([
    ['energy', 'max: 100000, unit: kWh', true],
    ['meter', 'max: 99999, source: ENERGY.Total', true],
    ['gasUsed', 'max: 99999, unit: m³', true],
    ['energy', 'max: 100000, unit: kWh, take: increase', false],
    ['energy', 'max: 5000, unit: Wh', false],
    ['total_power', 'max: 20000, unit: W', false],
    ['co2', 'max: 5000', false],
  ])('takes %s with %s for a raw counter: %s', async (name, keys, warned) => {
    const { out } = await hushsum(
      'plan',
      saved('meter.yaml', `${FLEET}  ${name}: { type: number, min: 0, step: 1, ${keys} }`),
    );
    expect(out.includes(`Warning, ${name}: This looks like a meter's running total`)).toBe(warned);
  });

  test('states the noise on each sum, and advises clip', async () => {
    writeFileSync(at('noisy.yaml'), `${FLEET}noise: { epsilon: 2 }\n`);
    const { out } = await hushsum('plan', at('noisy.yaml'));
    // Half of ε = 2 goes to the door, and discrete Laplace noise of scale 1 has the variance 2e / (e − 1)².
    expect(out).toMatch(/any one round \(epsilon 2\)[^]*door +count of true +±1\.36 +±0\.226\n/);
    expect(out).toMatch(/Warning, temp: A device whose value is out of range[^]*"clip: true"/);
    expect(out).not.toContain('Warning, door');
  });

  test('shows units, take and hold', async () => {
    const power = '  power: { type: number, min: 0, max: 9000, step: 10, unit: W, take: mean, hold: 2h }';
    const { out } = await hushsum('plan', saved('power.yaml', FLEET + power));
    expect(out).toMatch(/power +number +W +mean: .*held up to 2h[^]*power .*±5 W/);
  });

  test('warns of the history only where results name the absent', async () => {
    const warns = async (...words) => (await hushsum('plan', ...words)).out.includes('names who was absent');
    expect(await warns(saved('fleet.yaml', FLEET))).toBe(true);
    expect(await warns(at('fleet.yaml'), '--no-recovery')).toBe(false);
    expect(await warns(saved('private.yaml', `${FLEET}attendance: private`))).toBe(false);
  });

  test.each([
    [3, 4, 8],
    [1, 5, 0],
    [1, 1, 0],
    [2, 3, 50],
    [4, 5, 17],
  ])('U=%i V=%i T=%i is infeasible, and each alternative is feasible', async (U, V, T) => {
    const run = await hushsum('plan', shape(U, V, T), '--json');
    expect(run.code).toBe(1);
    expect(run.json()).toMatchObject({ feasible: false, design: null, sourceKeyRate: null });
    expect(run.json().alternatives.length).toBeGreaterThan(0);
    for (const { relays, devices, largestCluster, collusion } of run.json().alternatives) {
      expect(collusion).toBeLessThan(devices - largestCluster);
      expect(relays * largestCluster).toBeGreaterThanOrEqual(devices);
    }
  });

  test('an infeasible fleet file still gives an object', async () => {
    const run = await hushsum('plan', saved('high.yaml', FLEET.replace('collusion: 1', 'collusion: 3')), '--json');
    expect(run.code).toBe(1);
    expect(run.json()).toMatchObject({ feasible: false, maxCollusion: 2 });
  });

  test.each(['vandermonde', 'cyclic', 'baseline'])('writes a %s matrix that passes the audit', async (keys) => {
    await hushsum('plan', shape(5, 2, 2), '--no-recovery', '--keys', keys, '--matrix', at('h.json'));
    const run = await hushsum('audit', at('h.json'), '--json');
    expect(run.code).toBe(0);
    expect(run.json()).toMatchObject({ correct: true, relaySecure: true, serverSecure: true, colludingSets: 56 });
  });

  test('explains why an extension field has no matrix', async () => {
    const run = await hushsum('plan', shape(100, 10, 10), '--no-recovery', '--matrix', at('none.json'));
    expect(run).toMatchObject({ code: 2, err: expect.stringContaining('extension field GF(p^6)') });
    expect(existsSync(at('none.json'))).toBe(false);
  });

  test('draws the rates to scale', async () => {
    await hushsum('plan', shape(6, 3, 2), '--no-recovery', '--chart', at('rates.svg'));
    const svg = readFileSync(at('rates.svg'), 'utf8');
    const [baseline, optimum] = [...svg.matchAll(/points="(.*?)"/g)].map(([, points]) =>
      points.split(' ').map((point) => point.split(',').map(Number)),
    );
    const [left, zero] = svg
      .match(/M(\d+) \d+V(\d+)H/)
      .slice(1)
      .map(Number);
    const [right, top] = baseline.at(-1);
    const read = ([x, y]) => [
      Math.round((14 * (x - left)) / (right - left)),
      Math.round((17 * (zero - y)) / (zero - top)),
    ];
    expect(optimum.map(read)).toEqual([
      [0, 5],
      [6, 11],
      [12, 17],
      [14, 17],
    ]);
    expect(
      read(
        svg
          .match(/cx="(.*?)" cy="(.*?)"/)
          .slice(1)
          .map(Number),
      ),
    ).toEqual([2, 7]);
  });

  test('refuses mixed, missing and destructive arguments', async () => {
    const fleet = saved('fleet.yaml', FLEET);
    for (const words of [
      [],
      ['--relays', '3'],
      [fleet, '--collusion', '1'],
      [fleet, '--chart', fleet],
      [at('absent.yaml')],
    ]) {
      expect(await hushsum('plan', words)).toMatchObject({ code: 2, out: '' });
    }
    expect(readFileSync(fleet, 'utf8')).toBe(FLEET);
  });
});

describe('audit', () => {
  test.each(readdirSync(AUDIT_CASES))('%s', async (name) => {
    const { expected } = auditCase(name);
    const run = await hushsum('audit', casePath(name), '--json');
    expect(run.json()).toMatchObject(expected);
    expect(run.code).toBe(Object.values(expected).every(Boolean) ? 0 : 1);
  });

  test('names the party, the colluders and what they learn', async () => {
    const { out } = await hushsum('audit', casePath('gamma-2-repeats.json'));
    expect(out).toContain('Relay 0 with device 32 learns W1 ');
  });

  test('takes negative entries and a byte order mark, and ignores "expected"', async () => {
    const file = { prime: 2, clusters: [1, 1], collusion: 0, matrix: [[1], [-1]], expected: { correct: false } };
    expect((await hushsum('audit', saved('bom.json', `\ufeff${JSON.stringify(file)}`))).code).toBe(0);
  });

  test('offers sampling for too many sets, and never calls it a proof', async () => {
    await hushsum('plan', shape(4, 20, 10), '--no-recovery', '--matrix', at('large.json'));
    expect(await hushsum('audit', at('large.json'))).toMatchObject({
      code: 2,
      out: '',
      err: expect.stringMatching(/too many.*--sample \d+/),
    });
    const run = await hushsum('audit', at('large.json'), '--sample', '20', '--json');
    expect(run.json()).toMatchObject({ correct: true, relaySecure: null, serverSecure: null, exhaustive: false });
    expect((await hushsum('audit', at('large.json'), '--sample', '1000000000')).err).toMatch(/too long/);
  });

  const good = auditCase('paper-example-1.json');
  test.each([
    ['{"prime": 3', /not valid JSON/],
    ['null', /no "prime"/],
    ['['.repeat(300_000), /more than 200,000/],
    [{ ...good, prime: 9 }, /prime number/],
    [{ ...good, prime: 2147483659 }, /below 2\^31/],
    [{ ...good, clusters: [6, 0] }, /at least 1 each/],
    [{ ...good, clusters: [3, 4] }, /6 rows.*7 devices/],
    [{ ...good, collusion: -1 }, /from 0 to 6/],
    [{ ...good, matrix: good.matrix.with(2, [1]) }, /row 2 .* 1 entries/],
    [{ ...good, matrix: good.matrix.with(2, [0, 0.5, 0, 0]) }, /row 2, column 1/],
    [{ ...good, matrix: good.matrix.map(() => []) }, /empty/],
    [{ format: 'hushsum-manifest' }, /give the folder/],
  ])('bad input %# exits with 2', async (content, reason) => {
    const path = saved('bad.json', typeof content === 'string' ? content : JSON.stringify(content));
    expect(await hushsum('audit', path)).toMatchObject({ code: 2, out: '', err: expect.stringMatching(reason) });
  });
});
