// What the charts cover, the newest rounds or a range of dates, and the download of the same.
import { byId, html, show } from './dom.js';
import type { RangePoints, RoundPoint } from './feed.js';
import { ask, request } from './server-link.js';

const ROUNDS_BESIDE_DATES = 60;
/** A date field reports each digit that is typed. */
const TYPING_MS = 400;
const KEEP_FILE_MS = 60_000;

/** `2026-03-01`, so many days from another. */
function dayAfter(day: string, days: number): string {
  return new Date(Date.parse(day) + days * 86_400_000).toISOString().slice(0, 10);
}

function today(): string {
  const now = new Date();
  return new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate())).toISOString().slice(0, 10);
}

export class RangePicker {
  /** The dates on show. Undefined while the charts follow the newest rounds. */
  range: RangePoints | undefined;
  loading = false;
  error = '';
  private readonly span = byId<HTMLSelectElement>('span');
  private readonly first = byId<HTMLInputElement>('first-day');
  private readonly last = byId<HTMLInputElement>('last-day');
  private asking = new AbortController();
  private typing = 0;

  /** `charted` gives the rounds in the charts, and `name` the fleet's. */
  constructor(private readonly page: { redraw(): void; charted(): RoundPoint[]; name(): string }) {
    this.span.addEventListener('change', () => this.choose());
    for (const field of [this.first, this.last]) {
      field.addEventListener('change', () => {
        this.span.value = 'dates';
        clearTimeout(this.typing);
        this.typing = window.setTimeout(() => void this.load(), TYPING_MS);
      });
    }
    byId('download').addEventListener('click', () => void this.download());
  }

  get rounds(): number {
    return Number(this.span.value) || ROUNDS_BESIDE_DATES;
  }

  /** Goes back to the newest rounds, if it was on dates. */
  leaveDates(): void {
    if (!this.byDate) return;
    this.span.value = String(ROUNDS_BESIDE_DATES);
    this.choose();
  }

  private get byDate(): boolean {
    return Number.isNaN(Number(this.span.value));
  }

  private choose(): void {
    const days = this.span.value.endsWith('d') ? parseInt(this.span.value, 10) : this.first.value ? 0 : 7;
    if (days > 0) [this.first.value, this.last.value] = [dayAfter(today(), 1 - days), today()];
    byId('dates').hidden = !this.byDate;
    void this.load();
  }

  /** Either order will do, and one date alone is that day. */
  private days(): [first: string, last: string] {
    const days = [this.first, this.last]
      .filter((field) => field.value && field.validity.valid)
      .map(({ value }) => value)
      .sort();
    return [days[0] ?? today(), days.at(-1) ?? today()];
  }

  private query(): URLSearchParams {
    const zone = new Intl.DateTimeFormat().resolvedOptions().timeZone;
    if (!this.byDate) return new URLSearchParams({ after: String((this.page.charted()[0]?.round ?? 1) - 1), zone });
    const [since, last] = this.days();
    return new URLSearchParams({ since, until: dayAfter(last, 1), zone });
  }

  private async load(): Promise<void> {
    this.asking.abort();
    const { signal } = (this.asking = new AbortController());
    [this.loading, this.error] = [this.byDate, ''];
    if (!this.byDate) this.range = undefined;
    this.page.redraw();
    if (!this.byDate) return;
    try {
      this.range = await ask<RangePoints>(`range?${this.query().toString()}`, { signal });
    } catch (error) {
      if (signal.aborted) return;
      [this.range, this.error] = [{ per: 'day', windows: [] }, (error as Error).message];
    }
    this.loading = false;
    this.page.redraw();
  }

  /** Fetched and not linked to, because a link cannot carry the token. */
  private async download(): Promise<void> {
    const button = byId<HTMLButtonElement>('download');
    const name = [this.page.name(), ...(this.byDate ? new Set(this.days()) : ['latest'])].join(' ');
    [button.disabled, this.error] = [true, ''];
    show(button, 'Downloading…');
    try {
      const answer = await request(`api/results.csv?wide&${this.query().toString()}`);
      const href = URL.createObjectURL(await answer.blob());
      html('a', { href, download: `${name}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
    } catch (error) {
      this.error = (error as Error).message;
    }
    button.disabled = false;
    show(button, 'Download CSV');
    this.page.redraw();
  }
}
