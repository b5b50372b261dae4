// Each test cuts one guard out of the built code, and expects the checkers to notice. guards.slow.ts has the long ones.
import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { buildWithout } from '../support/cut-guard.js';
import { broken, GUARDS, isLong } from './guard-cases.js';

test.each(GUARDS.filter((guard) => !isLong(guard)))(
  'without %s, "%s" breaks %j',
  async (_, scenario, rules, ...cuts) => {
    expect(await broken(scenario, ...cuts)).toEqual(expect.arrayContaining(rules));
  },
);

test('a sum that is off by one step is counted as wrong, and the command exits with 1', () => {
  const { pathOf } = buildWithout(['protocol/channels/number.js', /levelSum \+ n \* lowest/, '$& + 1n']);
  const main = `const program = new (await import('commander')).Command();
    (await import('${pathOf('cli/commands/simulate/command.js')}')).register(program);
    await program.parseAsync();`;
  const args = 'simulate --relays 3 --devices 2 --collusion 1 --rounds 3 --json'.split(' ');
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', main, ...args], {
    encoding: 'utf8',
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(/^exact-sum, .* round 1 has a wrong sum/m);
  expect(JSON.parse(stdout.trim().split('\n').at(-1)).summary).toMatchObject({ wrong: 3, violations: 0 });
});
