import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  defineFleet,
  InfeasibleFleetError,
  MAX_FLEET_FILE_BYTES,
  parseFleet,
  uniformFleet,
} from '../../protocol/fleet/fleet-file.js';
import { slug } from '../../protocol/wire/names.js';
import { HushsumError } from '../../scheme/error.js';

const USUAL = {
  collusion: '1',
  relays: '[{ name: a, devices: 4 }, { name: b, devices: 4 }, { name: c, devices: 4 }]',
  channels: '{ t: { type: number, min: -40, max: 85, step: 0.1 } }',
};

/** One key a line: collusion, relays, channels, then the rest from line 4. */
const file = (keys = {}) =>
  Object.entries({ ...USUAL, ...keys })
    .map(([key, value]) => `${key}: ${value}\n`)
    .join('');
const named = (devices) => ({ relays: `[{ name: a, devices: [${devices}] }, { name: b, devices: 4 }]` });
const channel = (keys) => ({ channels: `{ t: { ${keys} } }` });

function failure(source) {
  try {
    parseFleet(source);
  } catch (error) {
    expect(error).toBeInstanceOf(HushsumError);
    return error;
  }
  return expect.unreachable('the fleet was accepted');
}

test('defaults are filled in, alike for a file and an object', () => {
  const relay = (name, port) => ({
    name,
    address: { host: '127.0.0.1', port },
    devices: [1, 2, 3, 4].map((i) => `${name}-${i}`),
  });
  const fleet = {
    name: 'fleet',
    collusion: 1,
    recovery: true,
    keys: 'auto',
    threshold: 2,
    minDevices: 6,
    periodMs: 60_000,
    deadlineMs: 20_000,
    graceMs: 10_000,
    align: false,
    backlogMs: 7 * 86_400_000,
    attendance: 'named',
    quietAfterMs: 86_400_000,
    noise: null,
    server: { address: { host: '127.0.0.1', port: 8883 }, broker: 'embedded' },
    relays: [relay('a', 8884), relay('b', 8885), relay('c', 8886)],
    channels: [{ name: 't', type: 'number', min: '-40', max: '85', step: '0.1' }],
  };
  const input = {
    collusion: 1,
    period: undefined,
    relays: ['a', 'b', 'c'].map((name) => ({ name, devices: 4 })),
    channels: { t: { type: 'number', min: -40, max: 85, step: 0.1 } },
  };
  expect(parseFleet(file())).toStrictEqual(fleet);
  expect(defineFleet(input)).toStrictEqual(fleet);
  expect(parseFleet(JSON.stringify(input, null, '\t'))).toStrictEqual(fleet);
});

test.each([
  [
    { recovery: 'no', keys: 'Baseline' },
    { recovery: false, keys: 'baseline', threshold: 3, minDevices: 12 },
  ],
  [
    { name: 'x # 3', collusion: '1 #2' },
    { name: 'x', collusion: 1 },
  ],
  [{ collusion: 7 }, { minDevices: 9 }],
  [
    { threshold: 3, minDevices: 3 },
    { threshold: 3, minDevices: 3 },
  ],
  [{ period: '1s' }, { periodMs: 1000, deadlineMs: 500, graceMs: 1000 }],
  [
    { period: 'on request', deadline: '2 h' },
    { periodMs: null, deadlineMs: 7_200_000, graceMs: 3_600_000 },
  ],
  [
    { server: '{ address: hub, broker: external }' },
    { server: { address: { host: 'hub', port: 8883 }, broker: 'external' } },
  ],
  [
    {
      server: '{ address: "h:0" }',
      relays: '[{ name: a, address: "h:0", devices: 2 }, { name: b, address: "h:0", devices: 2 }]',
    },
    { threshold: 2 },
  ],
  [
    channel('type: number, min: -1e3, max: 9_007_199_254_740_993, step: 0.10'),
    { channels: [{ min: '-1000', max: '9007199254740993', step: '0.1' }] },
  ],
  [
    { channels: '{ a: &t { type: number, min: 0, max: 9, step: 1 }, b: *t, c: { max: 5, <<: *t } }' },
    { channels: [{ max: '9' }, { max: '9' }, { max: '5', step: '1' }] },
  ],
])('%j is understood', (keys, expected) => {
  expect(parseFleet(file(keys))).toMatchObject(expected);
});

test('every problem is listed at once, in the order of the lines', () => {
  const source = `perod: 5m
collusion: 8
deadline: 20
relays:
  - { name: a, devices: 4 }
  - { name: b, devices: 4, adress: hub }
  - { name: c, devices: 4 }
channels:
  t:
    tpye: number
  u:
    type: number
    min: cold
    max: 85
`;
  const error = failure(source);
  expect(error).not.toBeInstanceOf(InfeasibleFleetError);
  expect(error.message.split('\n')).toEqual([
    'fleet.yaml:1 "perod" is not a key of the fleet. Did you mean period?',
    'fleet.yaml:2 collusion is 8, but 3 relays of 4 devices allow at most 7. Lower it or add a relay.',
    'fleet.yaml:3 deadline: "20" has no unit. Write 20s for seconds, or use ms, m, h or d.',
    'fleet.yaml:6 "adress" is not a key of relay "b". Did you mean address?',
    'fleet.yaml:10 "tpye" is not a key of channel "t". Did you mean type?',
    'fleet.yaml:11 channel "u" has no step. Add it, like step: 0.1.',
    'fleet.yaml:13 min of channel "u" is "cold". Write a number like -40 or 0.25, with a point and no unit.',
  ]);
});

test.each([
  [{ relays: '[{ name: a, devices: 4 }]' }, [4], 'at least 2 relays'],
  [{ collusion: 2, relays: '[{ name: a, devices: 9 }, { name: b, devices: 2 }]' }, [9, 2], 'at most 1'],
])('an infeasible shape says what it was: %j', (keys, clusters, cure) => {
  const error = failure(file(keys));
  expect(error).toBeInstanceOf(InfeasibleFleetError);
  expect(error).toMatchObject({ clusters, recovery: true, message: expect.stringContaining(cure) });
});

test.each([
  [{ collusion: -1 }, 1, 'whole number from 0'],
  [{ collusion: '' }, 1, 'has no value'],
  [{ threshold: 1 }, 4, 'Use 2 to 3'],
  [{ threshold: 4 }, 4, 'Use 2 to 3'],
  [{ ...named('x, y'), threshold: 1 }, 4, 'Use 2.'],
  [{ minDevices: 2 }, 4, 'Use 3 to 12'],
  [{ minDevices: 13 }, 4, 'Use 3 to 12'],
  [{ minDevices: 6, recovery: false }, 4, 'without recovery'],
  [{ keys: 'vandermonde' }, 4, 'recovery: false'],
  [{ recovry: false, keys: 'vandermonde' }, 4, 'Did you mean recovery?'],
  [{ keys: 'cylic' }, 4, 'Did you mean cyclic?'],
  [{ min_devices: 4 }, 4, 'Did you mean minDevices?'],
  [{ period: 'on-reqest' }, 4, 'Did you mean on-request?'],
  [{ period: '0s' }, 4, 'from 1ms'],
  [{ period: '30 days' }, 4, 'to 24d'],
  [{ period: '10s', deadline: '11s' }, 5, 'Shorten the deadline'],
  [{ server: '{ address: "localhost:8885" }' }, 2, "the same as the server's address"],
  [
    { relays: '[{ name: a, address: h, devices: 2 }, { name: b, address: "H:8883", devices: 2 }]' },
    2,
    'own host or port',
  ],
  [{ relays: '[{ name: a, devices: 0 }, { name: b, devices: 2 }]' }, 2, 'from 1 to 1,000,000'],
  [{ relays: '[{ name: a, devices: 1e6 }, { name: b, devices: 2 }]' }, 2, 'hold 1,000,002 devices'],
  [named('"", y'), 2, 'Write a name'],
  [named(`${'x'.repeat(257)}, y`), 2, 'Shorten it'],
  [named('"x\\e[2J\\u009b", y'), 2, '"x\\u001b[2J\\u009b". Remove its control characters'],
  [named('Hall, hall'), 2, 'letter case'],
  [named('caf\u00e9, cafe\u0301'), 2, 'Unicode form'],
  [named('B-4, y'), 2, 'counted device'],
  [named('b, y'), 2, 'Rename one'],
  [{ channels: '{}' }, 3, 'has 0 channels'],
  [channel('type: float'), 3, 'Did you mean number?'],
  [channel('type: boolean, clip: true'), 3, 'not a key'],
  [channel('type: boolean, source: "$.a"'), 3, 'joined by dots'],
  [channel('type: number, min: 1, max: 1, step: 1'), 3, 'Make max the larger'],
  [channel('type: number, min: 0, max: 1, step: 0'), 3, 'above 0'],
  [channel('type: number, min: 0, max: 1, step: 5'), 3, 'smaller step'],
  [channel('type: number, min: 0, max: .inf, step: 1'), 3, 'Write a number'],
  [channel('type: number, min: 0, max: 1e30, step: 1'), 3, 'could overflow'],
  [channel('type: category, categories: [on, ON]'), 3, 'Rename one'],
  [channel('type: histogram, edges: [1, 2, 2.0]'), 3, 'rising order'],
  [channel('type: histogram, edges: [1, 2], buckets: 3'), 3, 'beside edges'],
  [channel('type: vector, length: 2, min: 0, max: 1, step: 1, weighted: true'), 3, 'has no maxWeight'],
  [{ server: '\n  address:\u00a0hub' }, 5, 'no-break spaces'],
  [{ name: 'Block #3' }, 4, 'starts a comment'],
  [{ name: '!secret fleet' }, 4, 'tag'],
  [{ name: '*nowhere' }, 4, 'no anchor'],
  [{ name: '&self [*self]' }, 4, 'no anchor'],
  [{ name: '"open', period: '5m' }, 4, 'never closed'],
  [{ name: 'x\ncollusion: 2' }, 5, 'already set on line 1'],
  [{ server: '\n\taddress: hub' }, 5, 'tab'],
  [{ server: '\n\u00a0\u00a0address: hub' }, 5, 'no-break spaces'],
  [{ name: 'x\n---\nname: y' }, 5, 'second YAML document'],
  [{ name: '['.repeat(40) + ']'.repeat(40) }, 4, 'nested too deeply'],
  [{ name: '!!omap [a: 1]' }, 4, 'Write a name'],
])('%j is refused, once, on line %d', (keys, line, cure) => {
  const { message } = failure(file(keys));
  expect(message).toMatch(new RegExp(`^fleet\\.yaml:${line} .*$`));
  expect(message).toContain(cure);
});

describe('names', () => {
  test('keep the text that was written', () => {
    const names = [
      '007',
      '1e3',
      'no',
      '1.10',
      'null',
      '0x1F',
      'Küche 2',
      'a/b',
      '+',
      'x#1',
      '..',
      '__proto__',
      'b-5',
      'b-04',
    ];
    expect(parseFleet(file(named(names.join(', ')))).relays[0].devices).toEqual(names);
  });

  test('that are accepted together never share a folder, even where case is ignored', () => {
    const name = fc.string({ unit: fc.constantFrom(...'aA~2fF/.-éÉ'), minLength: 1, maxLength: 3 });
    const property = fc.property(
      fc.uniqueArray(name, { minLength: 30, maxLength: 60, selector: (name) => name.toLowerCase() }),
      (devices) => {
        const relays = [
          { name: 'x', devices },
          { name: 'y', devices: 2 },
        ];
        const fleet = defineFleet({ collusion: 0, relays, channels: { t: { type: 'boolean' } } });
        return new Set(fleet.relays[0].devices.map((name) => slug(name).toLowerCase())).size === devices.length;
      },
    );
    fc.assert(property, { seed: 1, numRuns: 30 });
  });
});

test('a file gives the same fleet however it was saved', () => {
  const text = file({ name: 'Gewächshaus' });
  const saved = [
    `\uFEFF${text}`,
    text.replaceAll('\n', '\r'),
    Buffer.from(text.replaceAll('\n', '\r\n')),
    Buffer.from(`\uFEFF${text}`, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
    Buffer.from(text, 'latin1'),
  ];
  const warnings = [];
  for (const source of saved)
    expect(parseFleet(source, 'f.yaml', (warning) => warnings.push(warning))).toEqual(parseFleet(text));
  expect(warnings).toEqual([expect.stringMatching(/^f\.yaml .*Windows-1252/)]);
});

test('what is no fleet file, or is too large, is refused in a few lines', () => {
  const laughs = Array.from({ length: 12 }, (_, i) => `l${i}: &l${i} [${Array(9).fill(i ? `*l${i - 1}` : 'ha')}]`).join(
    '\n',
  );
  expect(failure(laughs).message).toContain('Use fewer aliases');
  expect(failure('').message).toContain('hushsum init');
  expect(failure(new Uint8Array(100)).message).toMatch(/^fleet\.yaml: .*not a text file/);
  expect(failure(new Uint8Array(MAX_FLEET_FILE_BYTES + 1)).message).toContain('larger than 16 MiB');
  expect(failure('\n'.repeat(7_000_000)).message).toBe(
    'fleet.yaml:1 this file holds far more than it can need. Check the path.',
  );
  expect(
    failure(file(named(Array(500).fill('x'))))
      .message.split('\n')
      .slice(100),
  ).toEqual(['… and 399 more problems.']);
});

test('a damaged file gives a fleet or a HushsumError', () => {
  const text = file({ period: '5m', server: '\n  address: hub:1' });
  const damage = fc.tuple(
    fc.nat(text.length),
    fc.nat(6),
    fc.constantFrom(...':-[]{},#&*!?|>"\'\t\n 0', '', '<<: ', '!!set '),
  );
  const property = fc.property(fc.array(damage, { minLength: 1, maxLength: 3 }), (edits) => {
    const damaged = edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), text);
    try {
      return parseFleet(damaged).relays.length >= 2;
    } catch (error) {
      return error instanceof HushsumError && /^fleet\.yaml:\d+ /.test(error.message);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('the largest fleet is accepted, and one relay more is not', () => {
  const { relays } = uniformFleet({ relays: 10_000, devices: 100, collusion: 10 });
  expect(relays.at(-1).devices.at(-1)).toBe('r10000-100');
  expect(() => uniformFleet({ relays: 10_001, devices: 1, collusion: 1 })).toThrow('10,000');
});

test("the manual's example is a valid fleet", () => {
  const page = readFileSync(new URL('../../docs/fleet-file.md', import.meta.url), 'utf8');
  expect(parseFleet(/```yaml\n(.*?)```/s.exec(page)[1]).channels.map(({ name }) => name)).toEqual(['temp', 'vent']);
});
