// A channel's card: its figures, its chart, and its buckets or elements.
import { contributors, figuresIn, plotOf, usualLead, type Lead, type Plot } from './channel-plot.js';
import { Chart } from './chart.js';
import { html, show, svg } from './dom.js';
import type { ChannelOutline, ChannelPoint, Point, Profile } from './feed.js';
import { counted, figure, moment, stretch } from './words.js';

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
    const wide = edges[bar + 1]! - edges[bar]! > 1;
    const title =
      type === 'histogram'
        ? `${figure(edges[bar]!)} to ${figure(edges[bar + 1]!)}: ${counted(value, 'device')}`
        : wide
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

export interface CardScene {
  points: Point[];
  /** Whose figures are large while the pointer is elsewhere. */
  shown: Point | undefined;
  profile?: Profile;
  /** Where the points are windows, such as `hour`. */
  per?: string;
}

/** One channel: its figures in the round or range on show or under the pointer, and its history. */
export class ChannelCard {
  readonly element: HTMLElement;
  private readonly corner = html('span');
  private readonly switcher = html('div', { class: 'switch', role: 'group', 'aria-label': 'Figure to show' });
  private readonly headline = html('p', { class: 'figure' });
  private readonly aside = html('p', { class: 'aside' });
  private readonly empty = html('p', { class: 'empty' });
  private readonly key = html('p', { class: 'key' });
  private readonly profile = html('div');
  private readonly chart: Chart;
  private lead: Lead;
  private plot: Plot;
  private scene: CardScene = { points: [], shown: undefined };
  private hovered: Point | undefined;

  constructor(readonly channel: ChannelOutline) {
    const holder = html('div', { class: 'chart', role: 'img', 'aria-label': `${channel.name} over time` }, this.empty);
    const header = html('header', {}, html('h3', {}, channel.name), this.corner, this.switcher);
    const parts = [header, this.headline, this.aside, holder, this.key, this.profile];
    this.element = html('article', { class: 'card channel' }, ...parts);
    const memory = `hushsum-lead ${channel.name}`;
    this.lead = (localStorage.getItem(memory) ?? usualLead(channel)) === 'mean' ? 'mean' : 'total';
    for (const lead of channel.type === 'number' ? (['total', 'mean'] as const) : []) {
      const button = this.switcher.appendChild(html('button', { type: 'button', value: lead }, lead));
      button.addEventListener('click', () => {
        localStorage.setItem(memory, (this.lead = lead));
        this.update(this.scene);
      });
    }
    this.plot = plotOf(channel, [], this.lead);
    this.chart = new Chart(holder, (point) => {
      this.hovered = point;
      this.describe();
    });
  }

  update(scene: CardScene): void {
    const { points, profile, per } = (this.scene = scene);
    const known = points.flatMap((point) => this.channelIn(point) ?? []);
    this.plot = plotOf(this.channel, known, this.lead, per);
    const drawable = known.some((point) => point.figures.length > 0);
    this.empty.hidden = drawable;
    const nothing = per ? 'No results on these dates.' : 'The chart starts with the first round.';
    show(this.empty, points.length ? 'None of these rounds gave figures.' : nothing);
    if (drawable) this.chart.draw(this.plot, points, (point) => this.channelIn(point));
    else this.chart.clear();
    this.key.hidden = !drawable;
    for (const button of this.switcher.querySelectorAll('button'))
      button.ariaPressed = String(button.value === this.lead);
    show(this.profile, profile ? profileRow(profile, this.channel.type) : '');
    this.describe();
  }

  destroy(): void {
    this.chart.destroy();
    this.element.remove();
  }

  /** Figures from before a refill changed the channel's unit or kind do not belong on its chart. */
  private channelIn(point: Point | undefined): ChannelPoint | undefined {
    const { name, unit, amount } = this.channel;
    return point?.channels.find((each) => each.name === name && (each.unit ?? unit) === unit && each.amount === amount);
  }

  private withoutFigures(point: Point | undefined): string {
    if (!point)
      return this.scene.per ? (this.scene.points.length ? 'A channel changed within these dates' : '') : 'No round yet';
    if (!('round' in point)) return 'No round gave its figures';
    return point.status === 'failed' ? `Round ${point.round} failed` : `Not in round ${point.round}`;
  }

  private describe(): void {
    const { hovered } = this;
    const point = hovered ?? this.scene.shown;
    const channel = this.channelIn(point);
    const figures = figuresIn(channel, this.plot);
    let [value, meaning, aside] = ['–', '', this.withoutFigures(point)];
    if (channel && figures.size > 0) {
      [value, meaning, aside] = this.plot.describe(figures, channel.count);
      aside = [aside, contributors(channel, this.channel.type)].filter(Boolean).join(' · ');
    } else if (channel) {
      aside = `Withheld: ${counted(channel.count, 'device')} gave a value, too few to hide one`;
    }
    if (hovered && 'lacking' in hovered && hovered.lacking > 0) aside += ` · lacks ${figure(hovered.lacking)}`;
    const when =
      hovered && ('round' in hovered ? `Round ${hovered.round} · ${moment(hovered.time)}` : stretch(hovered));
    this.switcher.hidden = when !== undefined || this.channel.type !== 'number';
    show(this.corner, when ?? (this.switcher.hidden ? this.channel.type : ''));
    show(this.headline, value, html('small', {}, ` ${meaning}`));
    show(this.aside, aside);

    const { lines, band } = this.plot;
    const entries = lines.map(({ label, colour }) => {
      const count = this.channel.type === 'category' ? figures.get(label) : undefined;
      return html('span', {}, swatch(colour, 1), label, count !== undefined && html('b', {}, ` ${figure(count)}`));
    });
    if (band) entries.push(html('span', {}, swatch('--series-0', 0.25), band.label));
    if (this.chart.hasHoles) entries.push(html('span', {}, swatch('--bad-mark', 1), 'rounds lacking'));
    show(this.key, ...entries);
  }
}
