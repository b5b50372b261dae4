import type { ChannelOutline, ChannelPoint } from './feed.js';
import { counted, figure, percent } from './words.js';

type Value = number | undefined;

export interface Trace {
  label: string;
  /** A CSS custom property. */
  colour: string;
  read(figures: Map<string, number>, count: number): Value;
}

/** How a channel type is drawn and put into words. */
export interface Plot {
  lines: Trace[];
  /** Shaded between its two edges. */
  band?: { label: string; low: Trace['read']; high: Trace['read'] };
  /** The lines are percentages of the contributors, drawn as areas one on top of the other. */
  shares?: boolean;
  /** The large figure, what it is, and a line of small print. */
  describe(figures: Map<string, number>, count: number): [value: string, meaning: string, aside: string];
}

const COLOURS = 6;

const named =
  (name: string): Trace['read'] =>
  (figures) =>
    figures.get(name);

function line(label: string, index: number, read = named(label)): Trace {
  return { label, colour: `--series-${index}`, read };
}

function shown(figures: Map<string, number>, name: string): string {
  return figure(figures.get(name) ?? NaN);
}

const deviations =
  (sign: number): Trace['read'] =>
  (figures) =>
    figures.has('sd') ? figures.get('mean')! + sign * figures.get('sd')! : undefined;

const share =
  (name: string): Trace['read'] =>
  (figures, count) =>
    (100 * (figures.get(name) ?? 0)) / count;

function numberPlot(points: ChannelPoint[]): Plot {
  const hasSpread = points.some((point) => point.figures.some(([name]) => name === 'sd'));
  return {
    lines: [line('mean', 0)],
    band: hasSpread ? { label: '± 1 sd', low: deviations(-1), high: deviations(1) } : undefined,
    describe: (figures) => [
      shown(figures, 'mean'),
      'mean',
      `sum ${shown(figures, 'sum')}${figures.has('sd') ? ` · sd ${shown(figures, 'sd')}` : ''}`,
    ],
  };
}

/** The categories of the newest round that has any. With many, the server sends only each round's commonest. */
function categoryPlot(points: ChannelPoint[]): Plot {
  const names = (points.findLast((point) => point.figures.length)?.figures ?? [])
    .slice(0, COLOURS)
    .map(([name]) => name);
  const rest: Trace['read'] = (figures, count) =>
    (100 * names.reduce((left, name) => left - (figures.get(name) ?? 0), count)) / count;
  const hasRest = points.some((point) => point.figures.length && rest(new Map(point.figures), point.count));
  return {
    lines: [
      ...names.map((name, index) => line(name, index, share(name))),
      ...(hasRest ? [{ label: 'the rest', colour: '--idle-mark', read: rest }] : []),
    ],
    shares: true,
    describe(figures, count) {
      const [name, most] = [...figures].reduce((best, each) => (each[1] > best[1] ? each : best));
      return [percent(most, count), name, 'the commonest'];
    },
  };
}

const BOOLEAN: Plot = {
  lines: [line('true', 0, share('true'))],
  shares: true,
  describe: (figures, count) => [percent(figures.get('true')!, count), 'true', `${shown(figures, 'true')} true`],
};

const HISTOGRAM: Plot = {
  lines: [line('median', 0, named('p50'))],
  band: { label: 'p10 to p90', low: named('p10'), high: named('p90') },
  describe: (figures) => [
    shown(figures, 'p50'),
    'median',
    `p90 ${shown(figures, 'p90')} · p99 ${shown(figures, 'p99')}`,
  ],
};

const VECTOR: Plot = {
  lines: [line('average', 0, named('mean'))],
  band: { label: 'least to greatest', low: named('min'), high: named('max') },
  describe: (figures) => [
    shown(figures, 'mean'),
    'average element',
    `${shown(figures, 'min')} to ${shown(figures, 'max')}`,
  ],
};

export function plotOf(type: ChannelOutline['type'], points: ChannelPoint[]): Plot {
  if (type === 'number') return numberPlot(points);
  if (type === 'category') return categoryPlot(points);
  return { boolean: BOOLEAN, histogram: HISTOGRAM, vector: VECTOR }[type];
}

export function contributors({ count, clipped }: ChannelPoint): string {
  return counted(count, 'device') + (clipped ? `, ${figure(clipped)} clipped` : '');
}
