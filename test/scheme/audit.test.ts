import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { auditMatrix } from '../../scheme/audit/audit.js';
import {
  AUDIT_CASES,
  auditCase,
  dot,
  keyMatrix,
  members,
  mod,
  range,
  rank,
  seededBytes,
  seededNumbers,
  subsets,
  sumRows,
} from './reference-algebra.js';

const verdict = ({ correct, leaks }) => ({
  correct,
  relaySecure: !leaks.some(({ party }) => party.role === 'relay'),
  serverSecure: !leaks.some(({ party }) => party.role === 'server'),
});

test.each(readdirSync(AUDIT_CASES))('gives the right verdict on %s', (name) => {
  const file = auditCase(name);
  expect(verdict(auditMatrix(keyMatrix(file)))).toEqual(file.expected);
});

test('an MDS matrix can still leak to the server', () => {
  const file = auditCase('mds-but-leaks.json');
  for (const rows of subsets(file.matrix, 3)) expect(rank(rows, 11)).toBe(rows.length);
  const { leaks } = auditMatrix(keyMatrix(file));
  expect(leaks).toMatchObject([{ party: { role: 'server' }, colluders: [4], symbols: 1 }]);
});

/** Messages and side knowledge as rows over (inputs, source key). */
function view({ prime: p, clusters, matrix }, party, colluders) {
  const [n, R] = [matrix.length, matrix[0].length];
  const input = (i) => range(n + R).map((j) => Number(j === i));
  const report = (i) => [...input(i).slice(0, n), ...matrix[i]];
  const groups = members(clusters);
  const messages =
    party.role === 'relay'
      ? groups[party.relay].map(report)
      : groups.map((group) => sumRows(group.map(report), n + R, p));
  const allowed = [
    ...colluders.map(input),
    ...(party.role === 'server' ? [sumRows(range(n).map(input), n + R, p)] : []),
  ];
  const all = [...messages, ...colluders.map(report), ...allowed];
  const aboutInputs =
    rank(all, p) -
    rank(
      all.map((row) => row.slice(n)),
      p,
    );
  return { all, allowed, leaked: aboutInputs - rank(allowed, p) };
}

test('agrees with the definition on random matrices, and names a combination that really leaks', () => {
  const below = seededNumbers('definition');
  const seen = { leaky: 0, safe: 0, incorrect: 0 };
  for (let trial = 0; trial < 250; trial++) {
    const p = [2, 3, 5, 13, 2147483647][trial % 25 === 0 ? 4 : below(4)];
    const clusters = range(1 + below(3)).map(() => 1 + below(2));
    const n = members(clusters).flat().length;
    const R = 1 + below(n);
    const matrix = range(n).map(() => range(R).map(() => below(p)));
    const correct = below(4) > 0;
    matrix[0] = sumRows(matrix.slice(1), R, p).map((sum, j) => mod(-sum + Number(!correct && j === 0), p));
    const file = { prime: p, clusters, collusion: below(n + 1), matrix };
    const audit = auditMatrix(keyMatrix(file));
    expect(audit.correct).toBe(correct);
    if (!correct) seen.incorrect++;

    for (const party of [...clusters.map((_, relay) => ({ role: 'relay', relay })), { role: 'server' }]) {
      const leaky = subsets(range(n), file.collusion).filter((set) => view(file, party, set).leaked > 0);
      const leak = audit.leaks.find((found) => found.party.relay === party.relay);
      seen[leak ? 'leaky' : 'safe']++;
      expect(leak?.colluders.length ?? Infinity).toBe(Math.min(...leaky.map((set) => set.length)));
      if (!leak) continue;
      const { all, allowed, leaked } = view(file, party, leak.colluders);
      const named = range(n + R).map((j) => leak.combination.find(({ device }) => device === j)?.coefficient ?? 0);
      expect(leak.symbols).toBe(leaked);
      expect(rank([...all, named], p)).toBe(rank(all, p));
      expect(rank([...allowed, named], p)).toBe(rank(allowed, p) + 1);
    }
  }
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(40);
});

test('finds a planted leak in a matrix wide enough for the kernels', () => {
  const [below, p] = [seededNumbers('wide'), 2147483647];
  const matrix = range(140).map(() => range(71).map(() => below(p)));
  const file = { prime: p, clusters: [70, 70], collusion: 1, matrix };
  expect(verdict(auditMatrix(keyMatrix(file))).relaySecure).toBe(true);
  matrix[100] = matrix[3].map((x, j) => mod(x + 5 * matrix[60][j], p));
  const combination = [
    { device: 3, coefficient: 1 },
    { device: 60, coefficient: 5 },
  ];
  expect(auditMatrix(keyMatrix(file)).leaks).toEqual([
    { party: { role: 'relay', relay: 0 }, colluders: [100], symbols: 1, combination },
  ]);
});

test('sampling finds a leak, and invents none', () => {
  const sampled = (name) =>
    verdict(auditMatrix(keyMatrix(auditCase(name)), { sample: { sets: 200, random: seededBytes(name) } }));
  for (const name of readdirSync(AUDIT_CASES)) expect(sampled(name)).toEqual(auditCase(name).expected);
});

describe("counting every outcome of the paper's first example, with no rank argument", () => {
  const { matrix, clusters } = auditCase('paper-example-1.json');
  const vectors = (length) =>
    range(3 ** length).map((index) => range(length).map((j) => Math.floor(index / 3 ** j) % 3));
  const inputs = vectors(6);
  const padSets = vectors(4).map((source) => matrix.map((row) => dot(row, source, 3)));

  /** Secure means that inputs which agree on what the party may know give it equally distributed views. */
  function isSecure(relay, colluders) {
    const tallies = new Map();
    return inputs.every((W) => {
      const tally = new Uint8Array(3 ** (3 + colluders.length));
      for (const Z of padSets) {
        let seen = 0;
        if (relay === undefined) {
          seen = 3 * ((W[0] + Z[0] + W[1] + Z[1] + W[2] + Z[2]) % 3) + ((W[3] + Z[3] + W[4] + Z[4] + W[5] + Z[5]) % 3);
        } else {
          for (let i = 3 * relay; i < 3 * relay + 3; i++) seen = 3 * seen + ((W[i] + Z[i]) % 3);
        }
        for (const i of colluders) seen = 3 * seen + Z[i];
        tally[seen]++;
      }
      const known = `${colluders.map((i) => W[i])};${relay === undefined ? W.reduce((a, b) => a + b) % 3 : ''}`;
      if (!tallies.has(known)) tallies.set(known, tally);
      return Buffer.compare(tallies.get(known), tally) === 0;
    });
  }

  test.each([
    [1, [true, true, true]],
    [2, [false, false, true]],
  ])('with %i colluding, the count and the audit agree', (collusion, expected) => {
    const parties = [0, 1, undefined];
    const counted = parties.map((relay) => subsets(range(6), collusion).every((set) => isSecure(relay, set)));
    const { leaks } = auditMatrix(keyMatrix({ prime: 3, clusters, collusion, matrix }));
    expect(counted).toEqual(expected);
    expect(parties.map((relay) => !leaks.some(({ party }) => party.relay === relay))).toEqual(counted);
    for (const { party, colluders } of leaks) expect(isSecure(party.relay, colluders)).toBe(false);
  });
});
