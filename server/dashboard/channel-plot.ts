// How each type of channel is drawn and put into words.
import type { ChannelOutline, ChannelPoint } from './feed.js';
import { counted, figure, percent, rough } from './words.js';

/** Which of a number's figures is large and charted. */
export type Lead = 'total' | 'mean';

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
  /** For a single line that starts from zero. */
  shape?: 'bars' | 'area';
  /** The large figure, what it is, and a line of small print. */
  describe(figures: Map<string, number>, count: number): [value: string, meaning: string, aside: string];
}

const COLOURS = 6;
/** Nobody wants the total of thirty temperatures. */
const NO_USE_ADDED = /^(°.?|K|%|pp[mb]|[hk]?Pa|m?bar|dB[Am]?|V|Hz|lx|[µμum]g\/m[³3])$/;

export function usualLead({ unit = '', amount }: ChannelOutline): Lead {
  return !amount && NO_USE_ADDED.test(unit) ? 'mean' : 'total';
}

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

/** Noise can take a count below none, and their total above all. */
const share =
  (name: string): Trace['read'] =>
  (figures, count) =>
    (100 * Math.max(0, figures.get(name) ?? 0)) /
    Math.max(
      count,
      [...figures.values()].reduce((all, each) => all + Math.max(0, each), 0),
    );

/** Shades `middle` plus and minus `width`. */
function bandAround(label: string, middle: string, width: Trace['read']): Plot['band'] {
  const edge =
    (sign: number): Trace['read'] =>
    (figures, count) => {
      const [centre, half] = [figures.get(middle), width(figures, count)];
      return centre === undefined || half === undefined ? undefined : centre + sign * half;
    };
  return { label, low: edge(-1), high: edge(1) };
}

function numberPlot(channel: ChannelOutline, points: ChannelPoint[], lead: Lead, per?: string): Plot {
  const { unit, amount } = channel;
  const key = lead === 'total' ? 'sum' : 'mean';
  const noise: Trace['read'] = (figures, count) =>
    figures.has('noise') ? (figures.get('noise') ?? 0) / (lead === 'total' ? 1 : count) : undefined;
  const noisy = points.some((point) => point.noise);
  const hasSpread = lead === 'mean' && points.some((point) => point.figures.some(([name]) => name === 'sd'));
  const total = per && !amount ? 'average total' : 'total';
  const label = lead === 'total' ? total : 'mean';
  const withUnit = (text: string): string => (unit ? `${text} ${unit}` : text);
  return {
    lines: [line(amount ? `${label} per ${per ?? 'round'}` : label, 0, named(key))],
    band: noisy ? bandAround('± noise', key, noise) : hasSpread ? bandAround('± 1 sd', key, named('sd')) : undefined,
    // Bars would hide the band.
    shape: amount && !noisy ? 'bars' : lead === 'total' && !noisy ? 'area' : undefined,
    describe(figures, count) {
      const other =
        lead === 'total' ? `mean ${withUnit(shown(figures, 'mean'))}` : `${total} ${withUnit(shown(figures, 'sum'))}`;
      const margin = noise(figures, count);
      const meaning = [margin && `± ${rough(margin)}`, unit, label].filter(Boolean).join(' ');
      const aside = [
        (lead === 'total' || usualLead(channel) === 'total') && other,
        figures.has('sd') && `sd ${shown(figures, 'sd')}`,
      ];
      return [shown(figures, key), meaning, aside.filter(Boolean).join(' · ')];
    },
  };
}

/** The categories of the newest round that has any. With many, the server sends only each round's commonest. */
function categoryPlot(points: ChannelPoint[]): Plot {
  const names = (points.findLast((point) => point.figures.length)?.figures ?? [])
    .slice(0, COLOURS)
    .map(([name]) => name);
  const rest: Trace['read'] = (figures, count) =>
    Math.max(
      0,
      names.reduce((left, name) => left - (share(name)(figures, count) ?? 0), 100),
    );
  const hasRest = points.some(
    ({ figures, count, noise }) =>
      figures.length >= (noise ? COLOURS : 1) && (rest(new Map(figures), count) ?? 0) > 1e-6,
  );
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

const histogramPlot = (unit: string): Plot => ({
  lines: [line('median', 0, named('p50'))],
  band: { label: 'p10 to p90', low: named('p10'), high: named('p90') },
  describe: (figures) => [
    shown(figures, 'p50'),
    `${unit}median`,
    `p90 ${shown(figures, 'p90')} · p99 ${shown(figures, 'p99')}`,
  ],
});

const vectorPlot = (unit: string): Plot => ({
  lines: [line('average', 0, named('mean'))],
  band: { label: 'least to greatest', low: named('min'), high: named('max') },
  describe: (figures) => [
    shown(figures, 'mean'),
    `${unit}average element`,
    `${shown(figures, 'min')} to ${shown(figures, 'max')}`,
  ],
});

/** `per` names the windows where the points are roll-ups. */
export function plotOf(channel: ChannelOutline, points: ChannelPoint[], lead: Lead, per?: string): Plot {
  if (channel.type === 'number') return numberPlot(channel, points, lead, per);
  if (channel.type === 'category') return categoryPlot(points);
  if (channel.type === 'boolean') return BOOLEAN;
  return (channel.type === 'histogram' ? histogramPlot : vectorPlot)(channel.unit ? `${channel.unit} ` : '');
}

/** A number's noise is one of its figures. */
export function figuresIn(point: ChannelPoint | undefined, plot: Plot): Map<string, number> {
  const figures = new Map(point?.figures);
  return figures.size > 0 && point?.noise && !plot.shares ? figures.set('noise', point.noise) : figures;
}

export function contributors({ count, clipped, noise }: ChannelPoint, type: ChannelOutline['type']): string {
  const noisy =
    noise && type !== 'number' ? ` · noise ± ${rough(noise)} on each ${type === 'vector' ? 'sum' : 'count'}` : '';
  return counted(Math.round(10 * count) / 10, 'device') + (clipped ? `, ${figure(clipped)} clipped` : '') + noisy;
}
