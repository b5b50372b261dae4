// A channel's chart, drawn by uPlot.
import type UPlot from 'uplot';
import { figuresIn, type Plot, type Trace } from './channel-plot.js';
import type { ChannelPoint, Point } from './feed.js';
import { timelineOf, type Timeline } from './timeline.js';
import { figure } from './words.js';

/** A global from its own script tag: an import map would need an inline script, which the page's policy forbids. */
declare const uPlot: typeof UPlot;

const [MINUTE_S, DAY_S] = [60, 86_400];
const AXIS_CHARACTER_PX = 6.5;
const HOLE_MARK_PX = 3;

type Column = (number | null)[];

export const darkMode = matchMedia('(prefers-color-scheme: dark)');

function colour(property: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(property).trim();
}

function timeLabels(seconds: number[], step: number): string[] {
  const clock = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  const day = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric' });
  const time = new Intl.DateTimeFormat(undefined, {
    ...clock,
    second: step < MINUTE_S ? '2-digit' : undefined,
    fractionalSecondDigits: step < 0.1 ? 3 : step < 1 ? 1 : undefined,
  });
  return seconds.map((second) => {
    const date = new Date(1000 * second);
    const midnight = step >= MINUTE_S && date.getHours() === 0 && date.getMinutes() === 0;
    return (step >= DAY_S || midnight ? day : time).format(date);
  });
}

/** Enough digits to tell neighbouring ticks apart, even for a meter that reads in the millions. */
function valueLabels(ticks: number[]): string[] {
  const short = ticks.map(figure);
  if (new Set(short).size === ticks.length) return short;
  return ticks.map((tick) => tick.toLocaleString(undefined, { maximumSignificantDigits: 12 }));
}

/** A value between two gaps has no line to lie on, so it gets a dot. */
function isolated(chart: UPlot, series: number): number[] {
  const values = chart.data[series] as Column;
  return values.flatMap((value, i) => (value !== null && (values[i - 1] ?? values[i + 1] ?? null) === null ? [i] : []));
}

/** The columns after x, in the order of `seriesOf`. A round without figures is a gap, never a zero. */
function columnsOf(plot: Plot, points: (ChannelPoint | undefined)[]): Column[] {
  const figures = points.map((point) => (point?.figures.length ? figuresIn(point, plot) : undefined));
  const column = (read: Trace['read']): Column =>
    figures.map((each, i) => (each && read(each, points[i]!.count)) ?? null);
  const lines = plot.lines.map((line) => column((each, count) => line.read(each, count)));
  if (plot.shares) {
    for (let i = 1; i < lines.length; i++)
      lines[i] = lines[i]!.map((value, x) => (value === null ? null : value + lines[i - 1]![x]!));
  }
  return plot.band ? [...lines, column(plot.band.high), column(plot.band.low)] : lines;
}

function seriesOf(plot: Plot): Pick<UPlot.Options, 'series' | 'bands'> {
  const stacked = plot.shares && plot.lines.length > 1;
  const wash = (line: Trace): string => colour(line.colour) + (stacked ? '88' : '2a');
  const series = plot.lines.map((line, index): UPlot.Series => ({
    stroke: colour(line.colour),
    width: stacked ? 1 : 1.75,
    fill: (plot.shares || plot.shape) && index === 0 ? wash(line) : undefined,
    points: { show: false, filter: isolated, size: 5, fill: colour(line.colour) },
    ...(plot.shape === 'bars' && {
      paths: uPlot.paths.bars?.({ size: [0.72, 40] }),
      width: 0,
      fill: colour(line.colour),
      points: { show: false },
    }),
  }));
  const bands = stacked
    ? plot.lines.slice(1).map((line, i): UPlot.Band => ({ series: [i + 2, i + 1], fill: wash(line) }))
    : [];
  if (plot.band) {
    const edge = { stroke: 'transparent', points: { show: false } };
    series.push(edge, { ...edge });
    bands.push({ series: [series.length - 1, series.length], fill: wash(plot.lines[0]!) });
  }
  return { series: [{}, ...series], bands };
}

function axesOf(plot: Plot, byTime: boolean): UPlot.Axis[] {
  const common = {
    stroke: colour('--soft'),
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
  };
  return [
    {
      ...common,
      size: 26,
      gap: 8,
      space: 76,
      grid: { show: false },
      values(chart, ticks, _axis, _space, step) {
        const labels = byTime
          ? timeLabels(ticks, step)
          : ticks.map((tick) => (Number.isInteger(tick) ? `#${tick}` : ''));
        // A label is centred on its tick, and the canvas would cut off one that is too near the right edge.
        const { min, max } = chart.scales.x as { min: number; max: number };
        const room = (tick: number): number => (chart.width * (max - tick)) / (max - min);
        return labels.map((label, i) => (2 * room(ticks[i]!) < (label.length - 1) * AXIS_CHARACTER_PX ? '' : label));
      },
    },
    {
      ...common,
      space: 26,
      grid: { stroke: colour('--line'), width: 1 },
      size: (_, labels: string[] | null) =>
        10 + AXIS_CHARACTER_PX * Math.max(2, ...(labels ?? []).map((label) => label.length)),
      values: (_, ticks) => (plot.shares ? ticks.map((tick) => `${tick}%`) : valueLabels(ticks)),
    },
  ];
}

/** Underlines each stretch in which rounds are lacking. */
function markHoles(chart: UPlot, holes: Timeline['holes']): void {
  const { ctx, bbox } = chart;
  const thickness = HOLE_MARK_PX * devicePixelRatio;
  ctx.save();
  ctx.fillStyle = colour('--bad-mark');
  for (const hole of holes) {
    const [from, to] = hole.map((x) => chart.valToPos(x, 'x', true)) as [number, number];
    ctx.fillRect(from, bbox.top + bbox.height + devicePixelRatio, Math.max(to - from, thickness), thickness);
  }
  ctx.restore();
}

function rangeOf(plot: Plot): UPlot.Scale {
  if (plot.shares) return { range: [0, 100] };
  return plot.shape ? { range: (_, min, max) => uPlot.rangeNum(Math.min(0, min), Math.max(0, max), 0.1, true) } : {};
}

/** One channel over time. `onHover` gets the point under the pointer, if any. */
export class Chart {
  private chart: UPlot | undefined;
  private builtFor = '';
  private timeline = timelineOf([]);
  private readonly resizing = new ResizeObserver(() => this.chart?.setSize(this.size()));

  constructor(
    private readonly holder: HTMLElement,
    private readonly onHover: (point: Point | undefined) => void,
  ) {
    this.resizing.observe(holder);
  }

  get hasHoles(): boolean {
    return this.timeline.holes.length > 0;
  }

  draw(plot: Plot, given: Point[], channelIn: (point: Point | undefined) => ChannelPoint | undefined): void {
    const { byTime, x, points } = (this.timeline = timelineOf(given));
    const data = [x, ...columnsOf(plot, points.map(channelIn))] as UPlot.AlignedData;
    const design = JSON.stringify([byTime, darkMode.matches, plot]);
    if (this.chart && design === this.builtFor) return this.chart.setData(data);

    this.clear();
    this.builtFor = design;
    const options: UPlot.Options = {
      ...this.size(),
      ...seriesOf(plot),
      axes: axesOf(plot, byTime),
      scales: { x: { time: byTime, range: () => this.timeline.extent }, y: rangeOf(plot) },
      padding: [8, 6, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      hooks: {
        draw: [(chart) => markHoles(chart, this.timeline.holes)],
        setCursor: [(chart) => this.onHover(this.timeline.points[chart.cursor.idx ?? -1])],
      },
    };
    this.chart = new uPlot(options, data, this.holder);
  }

  clear(): void {
    this.chart?.destroy();
    this.chart = undefined;
  }

  destroy(): void {
    this.clear();
    this.resizing.disconnect();
  }

  private size(): { width: number; height: number } {
    return { width: this.holder.clientWidth, height: this.holder.clientHeight };
  }
}
