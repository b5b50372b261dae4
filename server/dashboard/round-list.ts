// The strip and the list of recent rounds.
import { byId, html, pill, show, STATUS_TONES, svg } from './dom.js';
import { gapBetween, type RoundPoint } from './feed.js';
import { counted, figure, moment, span } from './words.js';

const MIN_STRIP_SLOTS = 60;

/** A long gap is drawn no wider than the rounds beside it. */
function slotsOf(rounds: RoundPoint[]): (RoundPoint | undefined)[] {
  const gaps = rounds.map((round, index) => gapBetween(rounds[index - 1], round));
  const scale = Math.min(1, Math.max(rounds.length, MIN_STRIP_SLOTS) / gaps.reduce((sum, gap) => sum + gap, 1));
  return rounds.flatMap((round, index) => [
    ...new Array<undefined>(Math.ceil(scale * (gaps[index] ?? 0))).fill(undefined),
    round,
  ]);
}

/** A bar a round, as tall as the share of devices counted. A failed round hangs below the line, and a gap lies on it. */
function strip(rounds: RoundPoint[], label: string): SVGElement {
  const filled = slotsOf(rounds);
  const slots = Math.max(filled.length, MIN_STRIP_SLOTS);
  const width = slots > 2 * MIN_STRIP_SLOTS ? 1 : 0.7;
  const bars = { complete: '', partial: '', failed: '' };
  const unused = Array.from({ length: slots - filled.length }, (_, slot) => `M${slot} 0h${width}v1h${-width}z`);
  filled.forEach((round, index) => {
    const status = round?.status ?? 'failed';
    const height = !round ? 0.07 : status === 'failed' ? 0.3 : -round.devices / round.expected;
    const thickness = status === 'failed' ? Math.max(width, slots / 200) : width;
    bars[status] += `M${slots - filled.length + index} 1h${thickness}v${height}h${-thickness}z`;
  });
  return svg(
    'svg',
    { viewBox: `0 0 ${slots} 1.3`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
    svg('path', { class: 'track', d: unused.join('') }),
    ...Object.entries(STATUS_TONES).map(([status, tone]) =>
      svg('path', { 'data-tone': tone, d: bars[status as RoundPoint['status']] }),
    ),
  );
}

/** Every round in view, newest first. Rows are kept from one update to the next, and so are focus and scrolling. */
export class RoundList {
  private readonly list = byId('round-list');
  private readonly rows = new Map<RoundPoint, HTMLElement>();

  constructor(private readonly onPick: (round: number) => void) {
    // The list is one tab stop, and the arrow keys move within it.
    this.list.addEventListener('keydown', (event) => {
      if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
      event.preventDefault();
      const row = (event.target as Element).closest('li');
      const next = event.key === 'ArrowDown' ? row?.nextElementSibling : row?.previousElementSibling;
      next?.querySelector('button')?.focus();
    });
  }

  update(rounds: RoundPoint[], shown: RoundPoint | undefined, waiting: number, whenEmpty: string): void {
    const failed = rounds.filter((round) => round.status === 'failed').length;
    const slots = rounds.reduce((count, round, index) => count + 1 + gapBetween(rounds[index - 1], round), 0);
    const tally = `${figure(rounds.length - failed)} of ${figure(slots)} gave sums${waiting > 0 ? `, ${figure(waiting)} more waiting` : ''}`;
    show(byId('rounds-tally'), rounds.length ? tally : '');
    show(
      byId('round-strip'),
      rounds.length ? strip(rounds, `Devices counted in ${counted(rounds.length, 'round')}`) : '',
    );
    show(byId('no-rounds'), whenEmpty);
    byId('no-rounds').hidden = rounds.length > 0;

    const wanted = new Set(rounds);
    for (const [round, row] of this.rows) {
      if (wanted.has(round)) continue;
      row.remove();
      this.rows.delete(round);
    }
    const tabStop = shown && wanted.has(shown) ? shown : rounds.at(-1);
    let older: HTMLElement | null = null;
    for (const [index, round] of rounds.entries()) {
      const row: HTMLElement =
        this.rows.get(round) ?? this.list.insertBefore(this.row(round, gapBetween(rounds[index - 1], round)), older);
      this.rows.set(round, row);
      const button = row.querySelector('button')!;
      button.setAttribute('aria-pressed', String(round === shown));
      button.tabIndex = round === tabStop ? 0 : -1;
      older = row;
    }
  }

  private row({ round, time, status, reason, devices, expected, durationMs }: RoundPoint, gap: number): HTMLElement {
    const counts = status === 'failed' ? '' : ` · ${figure(devices)} of ${figure(expected)}`;
    const button = html(
      'button',
      { type: 'button' },
      html('span', {}, html('b', {}, `Round ${round}`), counts),
      pill(STATUS_TONES[status], status),
      html('span', { class: 'soft' }, `${moment(time)} · took ${span(durationMs)}`),
      reason !== undefined && html('span', { class: 'reason' }, reason),
    );
    button.addEventListener('click', () => this.onPick(round));
    return html(
      'li',
      {},
      button,
      gap > 0 && html('p', { class: 'gap' }, `Gap: ${counted(gap, 'round')} with no result`),
    );
  }
}
