import { scriptFor } from '../../firmware-sim/recording/script.js';

const DEFAULTS = { device: 'device', time: ['time'], channels: ['temp'], relays: 3, collusion: 1, recovery: true };

/**
 * Prepares a replay of one text, or of texts by file name. `rounds` is what the devices would be given:
 * by time, then by device in name order, the channels' values, or null for a device that sits out.
 */
export function prepare(files, options = {}) {
  const byName = typeof files === 'string' || files instanceof Uint8Array ? { 'a.csv': files } : files;
  const sources = Object.entries(byName).map(([name, content]) => ({ name, read: () => Buffer.from(content) }));
  const said = [];
  const script = scriptFor(sources, { ...DEFAULTS, ...options }, { say: (line) => said.push(line) });
  const members = script.fleet.relays.flatMap((relay) => relay.devices);
  const rounds = script.times.map((time, step) => [
    new Date(time).toISOString().replace(':00.000Z', ''),
    members.map(script.readings(step)).map((reading) => reading && Object.values(reading)),
  ]);
  const names = script.rename({ absent: members, channels: {} }).absent;
  return { script, names, rounds: Object.fromEntries(rounds), said: said.join('\n') };
}

/** Devices a, b and c, which all read each of the values in turn, an hour apart. */
export function hourly(values, delimiter = ',') {
  const rows = values.flatMap((value, hour) =>
    ['a', 'b', 'c'].map((device) => [device, `2024-01-31T${String(hour).padStart(2, '0')}:00`, value]),
  );
  return [['device', 'time', 'temp'], ...rows].map((row) => row.join(delimiter)).join('\n');
}

/** What device a reports for the first channel, round by round. */
export function firstValues({ rounds }) {
  return Object.values(rounds).map(([reading]) => reading[0]);
}

/** By time: the plain sum of what the devices report for the first channel, to six decimals. */
export function totals({ rounds }) {
  const sum = (readings) => readings.reduce((total, reading) => total + Number(reading?.[0] ?? 0), 0);
  return Object.fromEntries(Object.entries(rounds).map(([time, readings]) => [time, Number(sum(readings).toFixed(6))]));
}
