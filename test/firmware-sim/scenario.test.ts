import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseScenario } from '../../firmware-sim/scenario.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { HushsumError } from '../../scheme/error.js';

const fleet = uniformFleet({ relays: 5, devices: 4, collusion: 2 });
const parse = (text) => parseScenario(text, 's.yaml', fleet);

test("a hop's keys override the keys for both hops, which override the profile", () => {
  const { links } = parse('profile: cellular\nloss: 25%\ndeviceLinks: { loss: 0.5, bandwidth: 1.5 kbit/s, jitter: 0 }');
  expect(links.relay).toMatchObject({ loss: 0.25, delayMs: 60, bitsPerSecond: 1e6 });
  expect(links.device).toMatchObject({ loss: 0.5, delayMs: 60, bitsPerSecond: 1500, jitterMs: 0 });
});

test('an outage lasts one round unless it says otherwise', () => {
  const { script } = parse(
    'events:\n- {fault: down, relays: r2, from: 3}\n- {fault: down, server: true, from: 4, after: 2s, for: 1m}',
  );
  expect(script).toEqual([
    { fault: 'down', nodes: [{ role: 'relay', name: 'r2' }], from: 3, afterMs: 0, lasts: { to: 3 } },
    { fault: 'down', nodes: [{ role: 'server', name: 'server' }], from: 4, afterMs: 2000, lasts: { ms: 60_000 } },
  ]);
});

test('an event may start after a duration, and a clock may step either way', () => {
  const { script, drift } = parse('{ drift: 50ppm, events: [{ fault: clock-step, by: -10m, from: 2h }] }');
  expect(script).toEqual([{ fault: 'clock-step', byMs: -600_000, from: 121, afterMs: 0 }]);
  expect(drift).toBe(50e-6);
});

test('every problem is listed at once, with its line and a cure', () => {
  const problems = [
    ['los: 0.1', /"los" is not a key.*Did you mean loss\?/],
    ['dropout: 30', /dropout is 30\. Give a probability/],
    ['delay: 50', /has no unit/],
    ['bandwidth: 5MB/s', /like 20kbit\/s/],
    ['downtime: [10s, 1s]', /longer end first/],
    ['profile: wiffi', /Did you mean wifi\?/],
    ['drift: 5', /like 50ppm/],
    ['events:', null],
    ['- { fault: down, relays: [r1, nowhere], from: 2 }', /no such relay\. It has r1, r2/],
    ['- { fault: down, from: 2 }', /names no node/],
    ['- { fault: down, relays: r1, from: 5, to: 3 }', /to of event 3 is 3\. Use a whole number from 5/],
    ['- { fault: sleep, devices: r1-1, from: 1, to: 3, for: 1m }', /both to and for/],
    ['- { fault: restore, from: 4, copy: 4 }', /from 1 to 3/],
    ['- { fault: absurd-round, from: 4, relays: r1 }', /does not go with absurd-round/],
    ['- { fault: join, name: R1-1, relays: r1, from: 2 }', /has such a device already/],
    ['- { fault: clock-step, by: 0s, from: 2 }', /like 2h or -10m/],
    ['- { fault: replace, from: 2 }', /Add relays or devices/],
    ['- { fault: partition, relays: r1 }', /has no from/],
  ];
  const attempt = () => parse(problems.map(([line]) => line).join('\n'));
  for (const [index, [, complaint]] of problems.entries()) {
    if (complaint) expect(attempt).toThrow(new RegExp(`^s.yaml:${index + 1} .*${complaint.source}`, 'm'));
  }
});

test.each(['', '- a', 'loss: [', 'loss: 0.1\nloss: 0.2', 'loss:', 'events: 3', Buffer.from([0, 1, 2, 0, 255])])(
  '%j is refused by name',
  (text) => {
    expect(() => parse(text)).toThrow(HushsumError);
    expect(() => parse(text)).toThrow(/^s\.yaml:\d+ /);
  },
);

test('the example scenarios parse', () => {
  const folder = new URL('../../examples/scenarios/', import.meta.url);
  const scripts = readdirSync(folder).map((name) => parse(readFileSync(new URL(name, folder))).script.length);
  expect(scripts).toEqual([4, 2, 3]);
});
