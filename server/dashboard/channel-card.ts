import { contributors, plotOf, type Plot } from './channel-plot.js';
import { Chart } from './chart.js';
import { html, show, svg } from './dom.js';
import type { ChannelOutline, ChannelPoint, Profile, RoundPoint } from './feed.js';
import { counted, figure, moment } from './words.js';

function swatch(colour: string, opacity: number): HTMLElement {
  const mark = html('i');
  Object.assign(mark.style, { background: `var(${colour})`, opacity });
  return mark;
}

/** A histogram's buckets, or a vector from its first element to its last, as bars from zero. */
function profileRow({ edges, low, high }: Profile, type: ChannelOutline['type']): HTMLElement {
  const [bottom, top] = [Math.min(0, ...low), Math.max(0, ...high)];
  const y = (value: number): number => (top - value) / (top - bottom || 1);
  const bars = high.map((value, bar) => {
    const [from, to] = [Math.min(0, low[bar]!), Math.max(0, value)];
    const stretch = edges[bar + 1]! - edges[bar]! > 1;
    const title =
      type === 'histogram'
        ? `${figure(edges[bar]!)} to ${figure(edges[bar + 1]!)}: ${counted(value, 'device')}`
        : stretch
          ? `Elements ${edges[bar]} to ${edges[bar + 1]! - 1}: ${figure(low[bar]!)} to ${figure(value)}`
          : `Element ${edges[bar]}: ${figure(value)}`;
    const height = Math.max(0.03, y(from) - y(to));
    return svg('rect', { x: bar + 0.08, width: 0.84, y: y(to), height }, svg('title', {}, title));
  });
  const [first, last] = [edges[0]!, edges.at(-1)!];
  const label = type === 'histogram' ? 'Devices in each bucket' : 'The mean vector, element by element';
  return html(
    'div',
    { class: 'profile' },
    html('span', {}, type === 'histogram' ? figure(first) : '[0]'),
    svg(
      'svg',
      { viewBox: `0 0 ${bars.length} 1.03`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
      ...bars,
    ),
    html('span', {}, type === 'histogram' ? figure(last) : `[${figure(last - 1)}]`),
  );
}

/** One channel: its figures in the round on show or under the pointer, and its history. */
export class ChannelCard {
  readonly element: HTMLElement;
  private readonly corner = html('span');
  private readonly headline = html('p', { class: 'figure' });
  private readonly aside = html('p', { class: 'aside' });
  private readonly empty = html('p', { class: 'empty' });
  private readonly key = html('p', { class: 'key' });
  private readonly profile = html('div');
  private readonly chart: Chart;
  private plot: Plot;
  private rounds: RoundPoint[] = [];
  private shown: RoundPoint | undefined;
  private hovered: number | null = null;

  constructor(private readonly channel: ChannelOutline) {
    const holder = html('div', { class: 'chart', role: 'img', 'aria-label': `${channel.name} over time` }, this.empty);
    const header = html('header', {}, html('h3', {}, channel.name), this.corner);
    this.element = html(
      'article',
      { class: 'card channel' },
      header,
      this.headline,
      this.aside,
      holder,
      this.key,
      this.profile,
    );
    this.plot = plotOf(channel.type, []);
    this.chart = new Chart(holder, (index) => {
      this.hovered = index;
      this.describe();
    });
  }

  update(rounds: RoundPoint[], shown: RoundPoint | undefined, profile: Profile | undefined): void {
    [this.rounds, this.shown] = [rounds, shown];
    const points = rounds.map((round) => this.pointIn(round));
    const known = points.filter((point) => point !== undefined);
    this.plot = plotOf(this.channel.type, known);
    const drawable = known.some((point) => point.figures.length > 0);
    this.empty.hidden = drawable;
    show(this.empty, rounds.length ? 'None of these rounds gave figures.' : 'The chart starts with the first round.');
    if (drawable) this.chart.draw(this.plot, rounds, points);
    else this.chart.clear();
    this.key.hidden = !drawable;
    show(this.profile, profile ? profileRow(profile, this.channel.type) : '');
    this.describe();
  }

  destroy(): void {
    this.chart.destroy();
    this.element.remove();
  }

  private pointIn(round: RoundPoint | undefined): ChannelPoint | undefined {
    return round?.channels.find((point) => point.name === this.channel.name);
  }

  private describe(): void {
    const hovered = this.hovered === null ? undefined : this.rounds[this.hovered];
    const round = hovered ?? this.shown;
    const point = this.pointIn(round);
    const figures = new Map(point?.figures);
    let [value, meaning, aside] = ['–', '', 'No round yet'];
    if (point && figures.size > 0) {
      [value, meaning, aside] = this.plot.describe(figures, point.count);
      aside += ` · ${contributors(point)}`;
    } else if (point) {
      aside = `Withheld: ${counted(point.count, 'device')} gave a value, too few to hide one`;
    } else if (round) {
      aside = round.status === 'failed' ? `Round ${round.round} failed` : `Not in round ${round.round}`;
    }
    show(this.corner, hovered ? `Round ${hovered.round} · ${moment(hovered.time)}` : this.channel.type);
    show(this.headline, value, html('small', {}, ` ${meaning}`));
    show(this.aside, aside);

    const { lines, band } = this.plot;
    const entries = lines.map(({ label, colour }) => {
      const count = this.channel.type === 'category' ? figures.get(label) : undefined;
      return html('span', {}, swatch(colour, 1), label, count !== undefined && html('b', {}, ` ${figure(count)}`));
    });
    if (band) entries.push(html('span', {}, swatch(lines[0]!.colour, 0.25), band.label));
    show(this.key, ...entries);
  }
}
