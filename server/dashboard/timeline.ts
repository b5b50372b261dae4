// Where points lie on a chart's axis, and the holes between them, which no line may cross.
import { gapBetween, type Point } from './feed.js';

export interface Timeline {
  /** False where a clock went back. Then only round numbers are in order, and `x` holds those. */
  byTime: boolean;
  /** In seconds. */
  x: number[];
  /** One for each x. A hole has none. */
  points: (Point | undefined)[];
  /** Stretches of x in which rounds are lacking. */
  holes: [from: number, to: number][];
  /** From the first point's start to the last one's end. */
  extent: [from: number, to: number];
}

const seconds = (time: string): number => Date.parse(time) / 1000;

function stretchOf(point: Point): [from: number, to: number] {
  if ('end' in point) return [seconds(point.time), seconds(point.end)];
  const half = (point.periodMs ?? 0) / 2000;
  return [seconds(point.time) - half, seconds(point.time) + half];
}

export function timelineOf(given: Point[]): Timeline {
  const byTime = given.every(
    (point, i) => !('round' in point) || i === 0 || seconds(point.time) > seconds(given[i - 1]!.time),
  );
  // A clock that went back gives some windows twice, out of order.
  const sorted = byTime ? given.toSorted((a, b) => seconds(a.time) - seconds(b.time)) : given;
  const line: Timeline = { byTime, x: [], points: [], holes: [], extent: [Infinity, -Infinity] };
  sorted.forEach((point, i) => {
    const earlier = sorted[i - 1];
    const [from, end] = byTime || !('round' in point) ? stretchOf(point) : [point.round - 0.5, point.round + 0.5];
    // The last window may not be over, and gets as much room as the one before.
    const unfinished = earlier && 'end' in earlier && earlier.rounds > 0 && i === sorted.length - 1;
    const to = unfinished ? Math.max(end, from + seconds(earlier.end) - seconds(earlier.time)) : end;
    if (earlier && 'round' in earlier && 'round' in point && gapBetween(earlier, point) > 0) {
      line.holes.push([line.extent[1], from]);
      line.x.push((line.extent[1] + from) / 2);
      line.points.push(undefined);
    }
    if ('round' in point ? point.status === 'failed' : point.lacking > 0) line.holes.push([from, to]);
    line.x.push((from + to) / 2);
    line.points.push(point);
    line.extent = [Math.min(line.extent[0], from), to];
  });
  if (line.extent[0] === line.extent[1]) line.extent = [line.extent[0] - 1, line.extent[1] + 1];
  return line;
}
