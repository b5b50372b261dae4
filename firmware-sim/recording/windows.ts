// The windows of --every. With a zone they follow its clock, so that a day runs from local midnight to local midnight.
import { HOUR_MS } from '../../protocol/text/duration.js';
import type { TimeZone } from '../../protocol/text/time-zone.js';

/** All in Unix milliseconds. A window holds its start but not its end. */
export interface Windows {
  startOf(time: number): number;
  endOf(start: number): number;
}

export function windowsOf(everyMs: number, zone?: TimeZone): Windows {
  const floor = (ms: number): number => Math.floor(ms / everyMs) * everyMs;
  if (zone && everyMs > HOUR_MS && everyMs % HOUR_MS === 0) {
    return {
      startOf: (time) => zone.firstInstantFrom(floor(zone.localAt(time))),
      endOf: (start) => zone.firstInstantFrom(floor(zone.localAt(start)) + everyMs),
    };
  }
  // Windows of up to an hour keep their length, so the repeated hour has windows of its own.
  const shift = (time: number): number => (zone && HOUR_MS % everyMs === 0 ? zone.offsetAt(time) : 0);
  return { startOf: (time) => floor(time + shift(time)) - shift(time), endOf: (start) => start + everyMs };
}
