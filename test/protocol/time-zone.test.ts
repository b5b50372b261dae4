import { describe, expect, it } from 'vitest';
import { TimeZone } from '../../protocol/text/time-zone.js';

const at = (text) => Date.parse(`${text}Z`);
const written = (instant) => new Date(instant).toISOString().slice(0, 16);

describe('a time zone', () => {
  it.each([
    ['UTC', '2025-03-30T02:30', ['2025-03-30T02:30']],
    ['-03:30', '2025-03-30T02:30', ['2025-03-30T06:00']],
    ['Asia/Kathmandu', '2025-01-01T00:00', ['2024-12-31T18:15']],
    ['Europe/Berlin', '2025-07-01T12:00', ['2025-07-01T10:00']],
    ['Europe/Berlin', '2025-03-30T01:59', ['2025-03-30T00:59']],
    ['Europe/Berlin', '2025-03-30T02:00', []],
    ['Europe/Berlin', '2025-03-30T03:00', ['2025-03-30T01:00']],
    ['Europe/Berlin', '2025-10-26T02:00', ['2025-10-26T00:00', '2025-10-26T01:00']],
    ['Europe/Berlin', '2025-10-26T03:00', ['2025-10-26T02:00']],
    ['Europe/London', '2025-01-15T08:00', ['2025-01-15T08:00']],
    ['America/New_York', '2025-11-02T01:30', ['2025-11-02T05:30', '2025-11-02T06:30']],
    ['Australia/Lord_Howe', '2025-04-06T01:45', ['2025-04-05T14:45', '2025-04-05T15:15']],
    ['Pacific/Apia', '2011-12-30T12:00', []],
  ])('in %s finds when the clock shows %s', (name, local, instants) => {
    const zone = new TimeZone(name);
    expect(zone.instantsAt(at(local)).map(written)).toEqual(instants);
    for (const instant of instants) expect(written(zone.localAt(at(instant)))).toBe(local);
  });

  it.each([
    ['Europe/Berlin', '2025-03-30T02:30', '2025-03-30T01:00'],
    ['Europe/Berlin', '2025-10-26T02:30', '2025-10-26T00:30'],
    ['America/Santiago', '2024-09-08T00:00', '2024-09-08T04:00'],
    ['Pacific/Apia', '2011-12-30T00:00', '2011-12-30T10:00'],
  ])('in %s finds when the clock reaches or passes %s', (name, local, instant) => {
    expect(new TimeZone(name).firstInstantFrom(at(local))).toBe(at(instant));
  });

  it.each(['Europe/Berln', '', '+25:00'])('refuses the name %j', (name) => {
    expect(() => new TimeZone(name)).toThrow(/is not a time zone\. Write it like Europe\/Berlin/);
  });
});
