import { expect } from 'vitest';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { checkTotal, compileLayout, decodeTotal, encodeReading } from '../../protocol/channels/layout.js';
import { primeFor } from '../../scheme/field/prime-field.js';

/** The layout of these channels for a fleet of the given size, after the trip through JSON that a real one makes. */
export function layoutOf(channels, devices = 12, prime = primeFor(devices), noise = null) {
  const fleet = uniformFleet({ relays: 2, devices: 1, collusion: 0, channels });
  return JSON.parse(JSON.stringify(compileLayout(fleet.channels, devices, prime, noise)));
}

/** Adds reports mod p with no masks, each taken `copies` times. */
export function totalOf(layout, readings, copies = 1) {
  const reports = readings.map((reading) => encodeReading(layout, reading));
  return Uint32Array.from({ length: layout.symbols }, (_, index) => {
    const sum = reports.reduce((sum, report) => sum + BigInt(report[index]), 0n);
    return Number((sum * BigInt(copies)) % BigInt(layout.prime));
  });
}

/** The result of one channel, `x`, when each value is reported by `copies` devices. */
export function resultOf(channel, values, { devices = 12, collusion = 0, copies = 1 } = {}) {
  const layout = layoutOf({ x: channel }, devices);
  const total = totalOf(
    layout,
    values.map((x) => ({ x })),
    copies,
  );
  expect(checkTotal(layout, total, values.length * copies)).toBe(true);
  return decodeTotal(layout, total, values.length * copies, collusion).x;
}
