// A range of dates, rolled up into as many points as a chart can show.
import type { RoundResult } from '../../protocol/results/result.js';
import { MINUTE_MS } from '../../protocol/text/duration.js';
import type { RangePoints, WindowPoint } from '../dashboard/feed.js';
import { rollUp, WindowTally, type RollUp } from '../results/roll-up.js';
import type { Selection } from '../results/selection.js';
import { parseWindows } from '../results/windows.js';
import { channelPoints } from './round-summary.js';

const MAX_POINTS = 200;

/** What to roll up by, its name after "per", and about how many minutes it has. */
const STEPS: [every: string, per: string, minutes: number][] = [
  ['15m', '15 minutes', 15],
  ['1h', 'hour', 60],
  ['1d', 'day', 1440],
  ['1w', 'week', 7 * 1440],
  ['1mo', 'month', 31 * 1440],
];

function windowPoint({ start, end, rounds, lacking, channels }: RollUp): WindowPoint {
  return { time: start, end, rounds, lacking, channels: channelPoints(channels) };
}

export async function rangePoints(
  results: AsyncIterable<RoundResult>,
  selection: Selection & { since: Date; until: Date },
  periodMs: number | null,
): Promise<RangePoints> {
  const [since, until] = [selection.since.getTime(), selection.until.getTime()];
  // A window that is no multiple of the period would hold more rounds at one time than at another.
  const suits = (ms: number): boolean =>
    until - since <= MAX_POINTS * ms && (!periodMs || ms % periodMs === 0 || ms >= 20 * periodMs);
  const [every, per] = STEPS.find(([, , minutes]) => suits(minutes * MINUTE_MS)) ?? ['1y', 'year'];

  const whole = new WindowTally(since, until);
  let uniform = true;
  async function* counted(): AsyncGenerator<RoundResult> {
    for await (const result of results) {
      if ((uniform &&= whole.fits(result))) whole.add(result);
      yield result;
    }
  }
  const options = { ...selection, windows: parseWindows(every, selection.zone), periodMs, now: Date.now() };
  const windows: WindowPoint[] = [];
  for await (const each of rollUp(counted(), options)) windows.push(windowPoint(each));
  if (!uniform || windows.length === 0) return { per, windows };
  const lacking = windows.reduce((total, each) => total + each.lacking, 0);
  return { per, windows, whole: { ...windowPoint(whole.finish(selection)), lacking } };
}
