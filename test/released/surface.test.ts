// surface.txt lists what programs may rely on. After a release, add that release's facts to it:
//   HUSHSUM_RELEASE=<built checkout> npx vitest run test/released/surface.test.ts
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { commandFacts, runningFacts } from './running-facts.js';
import { typeFacts } from './type-facts.js';

const SURFACE = 'test/released/surface.txt';
const released = readFileSync(SURFACE, 'utf8').split('\n').filter(Boolean);
const pathOf = (fact: string) => /^\w+ ([^:]*)/.exec(fact)[1];

/** A fact that is gone, something more that an existing call needs, or an existing value that may now be missing. */
function breaks(before: string[], now: string[]) {
  const [was, is, paths] = [new Set(before), new Set(now), new Set(before.map(pathOf))];
  const added = now.filter((fact) => !was.has(fact));
  return [
    ...before.filter((fact) => !is.has(fact) && !fact.startsWith('needs ')).map((fact) => `gone: ${fact}`),
    ...added.filter((fact) => fact.startsWith('needs ') && paths.has(pathOf(fact).replace(/(\.[^.(]+|\(\d+\))$/, ''))),
    ...added.filter((fact) => /^gives .*: (null|undefined)$/.test(fact) && paths.has(pathOf(fact))),
  ];
}

it('keeps every released type, command, flag, route, metric and field', async () => {
  const root = process.env.HUSHSUM_RELEASE ?? process.cwd();
  const facts = [...typeFacts(root), ...(await commandFacts(root)), ...(await runningFacts(root))];
  expect(breaks(released, facts)).toEqual([]);
  if (process.env.HUSHSUM_RELEASE) writeFileSync(SURFACE, `${[...new Set(facts)].sort().join('\n')}\n`);
});

it.each([
  ['a removed flag', 'command hushsum.agent.--once: with a value', undefined],
  ['a changed type', 'gives relay/startRelay()[].address: string', 'gives relay/startRelay()[].address: number'],
  ['a new required option', undefined, 'needs dealer/provision(1).dealer'],
  ['a new required flag', undefined, 'needs hushsum.provision.--dealer'],
  ['a result that may be missing', undefined, 'gives server/startServer()[].openRound()[].absent: undefined'],
])('notices %s', (_, removed, added) => {
  expect(breaks(released, [...released.filter((fact) => fact !== removed), added ?? released[0]])).toHaveLength(1);
});

it('lets additions pass', () => {
  const added = [
    'takes dealer/provision(1).more: object',
    'needs dealer/provision(1).more.inner',
    'needs hushsum.new(0)',
  ];
  expect(breaks(released, [...released, ...added])).toEqual([]);
});
