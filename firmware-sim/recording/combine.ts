// Runs each device's rows through the agent's own code, at their recorded times, to get one value a round.
import type { ChannelSpec, Reading } from '../../protocol/channels/index.js';
import {
  addDecimals,
  compareDecimals,
  decimalToNumber,
  multiplyDecimal,
  parseDecimal,
  stepsIn,
  toDecimal,
  type Decimal,
} from '../../protocol/text/decimal.js';
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { Readings, type ReadingsNotice } from '../../user-agent/readings/readings.js';
import { median } from '../median.js';
import type { Entry, Timeline } from './align.js';
import type { Value } from './cells.js';
import type { Recording } from './load.js';
import { MAX_CELLS } from './scan.js';
import { isAmount, type Taking } from './taking.js';
import type { Windows } from './windows.js';
import type { Say } from './wording.js';

/** What one device reports in one time step. `rows` are the latest that it had. */
export interface Report extends Entry {
  /** By channel. */
  values: Value[];
}

export interface Combining {
  /** By channel. A channel of states has no step. */
  channels: (Taking & { step?: Decimal })[];
  windows?: Windows;
}

/** A mean keeps this many more places than its step, so that rounding it later gives what rounding it once would. */
const GUARD_PLACES = 20;
/** With no fleet to bound a counter, a rise this many times its usual one is a stray value or another meter. */
const IMPLAUSIBLE_RISE = 1000n;

export function combine(recording: Recording, timeline: Timeline, how: Combining, say: Say): Timeline<Report> {
  const { channels, windows } = how;
  const times = timeline.steps.map(({ time }) => time);
  const stepAt = new Map(times.map((time, step) => [time, step]));
  const lastTime = times.at(-1) ?? 0;
  const periodMs = windows && times.reduce((most, time) => Math.max(most, windows.endOf(time) - time), 0);
  const after = (time: number): number => windows?.endOf(time) ?? times[(stepAt.get(time) ?? NaN) + 1] ?? Infinity;
  const asFleet = channels.some(({ spec }) => spec);
  const outlivesRows = asFleet || channels.some(({ holdMs }) => holdMs);

  const rowsOf = timeline.devices.map(() => new Map<number, number[]>());
  for (const { time, entries } of timeline.steps)
    for (const { device, rows } of entries) rowsOf[device]!.set(time, rows);
  const notices = new Notices(asFleet);
  const reportsAt = new Map<number, Report[]>();
  const heldBack = new Set<string>();
  let room = MAX_CELLS / channels.length;

  for (const [device, rowsAt] of rowsOf.entries()) {
    const specs = channels.map((channel, index) =>
      specFor(recording.channels[index]!, channel, recording.values[index]!, [...rowsAt.values()]),
    );
    let rows: number[] = [];
    let row = 0;
    const readings = new Readings([{ channels: specs, periodMs: periodMs ?? null, freshMs: periodMs ?? 0 }], {
      notice: (code, text) =>
        notices.hear(code, () => `${recording.at(row)} (${quote(timeline.devices[device]!)})`, text),
    });

    /** Returns whether the device had anything to report. */
    const report = (time: number, fresh: number[]): boolean => {
      if (fresh.length > 0) rows = fresh;
      for (row of inOrder(recording, fresh)) {
        readings.add((spec) => asMessage(recording.values[specs.indexOf(spec)]![row]), recording.time[row]!);
      }
      const round = periodMs ? Math.round((time - times[0]!) / periodMs) : stepAt.get(time)!;
      const taken: Reading = readings.take(round, windows?.endOf(time) ?? time) ?? {};
      const values = specs.map(({ name }, index): Value => {
        const [channel, cells] = [channels[index]!, recording.values[index]!];
        // A live sensor is silent when it has nothing to add. In a recording, a missing row is missing data.
        const unheard = isAmount(channel) && !channel.spec && fresh.every((each) => cells[each] === null);
        if (!Object.hasOwn(taken, name)) return null;
        const value = channel.step ? asNumber(taken[name], name) : (taken[name] as string | boolean);
        return unheard && typeof value === 'object' && value.units === 0n ? null : value;
      });
      const empty = values.every((value) => value === null);
      if (empty && (fresh.length === 0 || asFleet)) return false;
      if (--room < 0) {
        throw new HushsumError(
          `Held values take the recording past ${counted(MAX_CELLS, 'value')}. Give a longer --every or a shorter --hold.`,
          'bad-recording',
        );
      }
      if (!reportsAt.has(time)) reportsAt.set(time, []);
      reportsAt.get(time)?.push({ device, rows, values });
      return true;
    };

    for (const [time, fresh] of rowsAt) {
      let reporting = report(time, fresh) && outlivesRows;
      for (let next = after(time); reporting && next <= lastTime && !rowsAt.has(next); next = after(next)) {
        reporting = report(next, []);
      }
    }
    // One more round shows what a fleet's max has held back.
    const rest = readings.take(Number.MAX_SAFE_INTEGER, windows?.endOf(lastTime) ?? lastTime) ?? {};
    for (const { name } of specs.filter((_, index) => isAmount(channels[index]!))) {
      if (Object.hasOwn(rest, name) && rest[name] !== '0') heldBack.add(name);
    }
  }
  notices.tell(say);
  for (const name of heldBack) {
    say(
      `Warning: some of ${quote(name)} is in no round, since a report holds at most its max. Raise max in the fleet file.`,
    );
  }
  // A time step in which every device sits out is still a round, and fails.
  const all = [...new Set([...times, ...reportsAt.keys()])].sort((a, b) => a - b);
  return { devices: timeline.devices, steps: all.map((time) => ({ time, entries: reportsAt.get(time) ?? [] })) };
}

/** Rows at one time go by their values, so that the order of rows and files changes nothing. */
function inOrder({ time, values }: Recording, rows: number[]): number[] {
  const textOf = (row: number): string => values.map((cells) => String(asMessage(cells[row]))).join();
  return rows.toSorted((a, b) => time[a]! - time[b]! || Number(textOf(a) > textOf(b)) - Number(textOf(a) < textOf(b)));
}

function written({ units, exponent }: Decimal): string {
  return `${units}e${exponent}`;
}

function asMessage(cell: Value | undefined): string | boolean | undefined {
  return cell === null || cell === undefined ? undefined : typeof cell === 'object' ? written(cell) : cell;
}

function asNumber(value: unknown, channel: string): Decimal {
  const number = parseDecimal(String(value));
  if (number) return number;
  throw new HushsumError(`${quote(channel)} has a value with too many digits. Mend it.`, 'bad-recording');
}

/** Unless the fleet's own channel applies, one that refuses no value: the agent judges the combined value later. */
function specFor(name: string, channel: Combining['channels'][number], cells: Value[], steps: number[][]): ChannelSpec {
  const { spec, step, holdMs } = channel;
  const basics = { name, source: undefined, holdMs, take: channel.take === 'latest' ? undefined : channel.take };
  if (spec) return { ...spec, ...basics };
  const values = steps.flat().flatMap((row) => cells[row] ?? []);
  if (!step) {
    const categories = [...new Set(values.filter((value) => typeof value === 'string'))];
    return {
      ...basics,
      optional: true,
      ...(categories.length > 0 ? { type: 'category', categories } : { type: 'boolean' }),
    };
  }
  const number = { ...basics, type: 'number', optional: true } as const;
  if (!isAmount(channel)) {
    const fine = written({
      units: 1n,
      exponent: Math.max(step.exponent - GUARD_PLACES, Math.min(step.exponent, -300)),
    });
    return { ...number, min: '0', max: fine, step: fine, clip: true };
  }
  const numbers = values.filter((value) => typeof value === 'object');
  const rowsInStep = steps.reduce((most, rows) => Math.max(most, rows.length), 1);
  const perRow = channel.take === 'sum' ? largest(numbers) : multiplyDecimal(usualRise(numbers), IMPLAUSIBLE_RISE);
  const max = written(multiplyDecimal(step, stepsIn(multiplyDecimal(perRow, BigInt(rowsInStep)), step) + 2n));
  return { ...number, min: channel.take === 'sum' ? `-${max}` : '0', max, step: written(step) };
}

function largest(numbers: Decimal[]): Decimal {
  return numbers
    .map((number) => (number.units < 0n ? multiplyDecimal(number, -1n) : number))
    .reduce((most, number) => (compareDecimals(number, most) > 0 ? number : most), toDecimal(0));
}

/** The lower median, so that of two rises the stray one is not the usual one. */
function usualRise(numbers: Decimal[]): Decimal {
  const falls = numbers.slice(1).map((number, index) => addDecimals(numbers[index]!, multiplyDecimal(number, -1n)));
  return toDecimal(-(median(falls.map(decimalToNumber).filter((fall) => fall < 0 && fall > -Infinity)) ?? 0));
}

/** What the agents would have logged, as one line for each kind. */
class Notices {
  private readonly heard = new Map<ReadingsNotice, { first: string; count: number }>();

  constructor(private readonly asFleet: boolean) {}

  hear(code: ReadingsNotice, at: () => string, text: string): void {
    if (code === 'sensor-quiet' || code === 'sensor-back' || code === 'backlog') return;
    const known = this.heard.get(code);
    if (known) known.count++;
    else this.heard.set(code, { first: `${at()}: ${text}`, count: 1 });
  }

  tell(say: Say): void {
    for (const [code, { first, count }] of this.heard) {
      const cure = code === 'new-baseline' && !this.asFleet ? ' To set max, give a fleet with --fleet.' : '';
      say(`${first}${cure}${count > 1 ? ` This happens ${counted(count, 'time')}.` : ''}`);
    }
  }
}
