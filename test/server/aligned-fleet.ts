// An aligned fleet on the table, with one round a minute.
import { expect } from 'vitest';
import { EVERYONE, tableFleet } from '../support/table-fleet.js';

export const MINUTE = 60_000;
export const RELAYS = ['a', 'b', 'c'];
export const everything = () => true;
export const cutOff =
  (...relays) =>
  ({ from, to }) =>
    !(relays.includes(from) && to === 'server') && !(from === 'server' && relays.includes(to));
export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

/** Round 1 is at minute 1. Each device reads its own bit plus the minute, so a sum tells who reported, and when. */
export async function alignedFleet(changes = {}, rounds = 100) {
  const table = await tableFleet({ period: '60s', align: true, ...changes }, rounds);
  table.read = (device) => EVERYONE[device] + Math.floor(table.now / MINUTE);
  return Object.assign(table, {
    runTo: (minute) => table.run(minute * MINUTE - table.now),
    minutes: () => table.results.map(({ time }) => Date.parse(time) / MINUTE),
    statuses: () => table.results.map(({ status }) => status[0]).join(''),
  });
}

export function expectExact(results, clockMinutes = 0) {
  for (const { time, absent, channels, round } of results) {
    const present = Object.entries(EVERYONE).filter(([device]) => !absent.includes(device));
    const sum = present.reduce((all, [, bit]) => all + bit + Date.parse(time) / MINUTE - clockMinutes, 0);
    expect(channels.value?.sum, `round ${round}`).toBe(sum);
  }
}
