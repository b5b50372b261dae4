import { ChannelCard } from './channel-card.js';
import { darkMode } from './chart.js';
import { byId, show } from './dom.js';
import {
  HISTORY_ROUNDS,
  type FleetOutline,
  type RangePoints,
  type RoundDetail,
  type RoundPoint,
  type StatusOutline,
} from './feed.js';
import { FleetMap } from './fleet-map.js';
import { fleetNotices, notice, overviewTiles } from './overview.js';
import { RangePicker } from './range-picker.js';
import { RoundList } from './round-list.js';
import { ask, type FeedEvent } from './server-link.js';
import { counted, figure, moment, period } from './words.js';

/** A catch-up brings hundreds of rounds a second, and each detail costs the server a read. */
const DETAIL_PAUSE_MS = 250;
const NO_BREAK_SPACE = '\u00a0';

function terms({ relays, periodMs }: FleetOutline): string {
  const devices = relays.reduce((count, relay) => count + relay.devices.length, 0);
  const pace =
    periodMs === null ? 'rounds on request' : `a round every ${period(periodMs).replace(' ', NO_BREAK_SPACE)}`;
  return `${counted(devices, 'device')} · ${counted(relays.length, 'relay')} · ${pace}`;
}

function rangeCaption({ windows }: RangePoints): string {
  const total = (key: 'rounds' | 'lacking'): number => windows.reduce((sum, each) => sum + each[key], 0);
  return counted(total('rounds'), 'round') + (total('lacking') > 0 ? `, ${figure(total('lacking'))} lacking` : '');
}

/** Holds what the server has said and what the operator has picked, and draws the page from the two. */
export class Board {
  private fleet: FleetOutline | undefined;
  private status: StatusOutline | undefined;
  private history: RoundPoint[] = [];
  /** Why the server cannot be followed. Null while it can. */
  private lost: string | null = null;
  /** The round that the operator picked. Without one the page follows the newest. */
  private picked: RoundPoint | undefined;
  /** The round on show. It changes only together with its detail, so figures and map never disagree. */
  private shown: { point: RoundPoint; detail?: RoundDetail } | undefined;
  private fetchingDetail = false;
  private opening = false;
  private openingError = '';
  private frameRequested = false;
  private cards: ChannelCard[] = [];
  private readonly map = new FleetMap();
  private readonly picker: RangePicker = new RangePicker({
    redraw: () => this.redraw(),
    charted: () => this.charted(),
    name: () => this.fleet?.name ?? 'results',
  });
  private readonly list = new RoundList((round) => this.pick(this.history.find((point) => point.round === round)));

  constructor() {
    darkMode.addEventListener('change', () => this.redraw());
    byId('follow').addEventListener('click', () => this.pick(undefined));
    byId('open-round').addEventListener('click', () => void this.openRound());
  }

  hear(event: FeedEvent): void {
    switch (event.name) {
      case 'history':
        this.history = event.data;
        this.picked = this.history.find((point) => point.round === this.picked?.round);
        if (this.history.length === 0) this.shown = undefined;
        break;
      case 'round':
        this.history = [...this.history.slice(1 - HISTORY_ROUNDS), event.data];
        this.openingError = '';
        break;
      case 'fleet':
        this.setFleet(event.data);
        break;
      case 'status':
        [this.status, this.lost] = [event.data, null];
        break;
      case 'lost':
        this.lost = event.data;
    }
    this.redraw();
  }

  private setFleet(fleet: FleetOutline): void {
    if (JSON.stringify(fleet.channels) !== JSON.stringify(this.fleet?.channels)) {
      for (const card of this.cards) card.destroy();
      this.cards = fleet.channels.map((channel) => new ChannelCard(channel));
      byId('channels').append(...this.cards.map((card) => card.element));
    }
    this.fleet = fleet;
    document.title = `${fleet.name} · hushsum`;
    show(byId('fleet-name'), fleet.name);
    show(byId('fleet-terms'), terms(fleet));
  }

  private charted(): RoundPoint[] {
    return this.history.slice(-this.picker.rounds);
  }

  private pick(point: RoundPoint | undefined): void {
    this.picked = point;
    this.picker.leaveDates();
    this.redraw();
  }

  private async openRound(): Promise<void> {
    if (this.opening) return;
    [this.opening, this.openingError] = [true, ''];
    this.redraw();
    try {
      await ask('rounds', { method: 'POST' });
      this.picked = undefined;
    } catch (error) {
      this.openingError = (error as Error).message;
    }
    this.opening = false;
    this.redraw();
  }

  /** One request at a time, however fast rounds come. */
  private async fetchDetail(): Promise<void> {
    const point = this.picked ?? this.history.at(-1);
    if (!point || point === this.shown?.point || this.fetchingDetail) return;
    this.fetchingDetail = true;
    this.shown = { point, detail: await ask<RoundDetail>(`rounds/${point.round}`).catch(() => undefined) };
    this.redraw();
    await new Promise((resolve) => setTimeout(resolve, DETAIL_PAUSE_MS));
    this.fetchingDetail = false;
    this.redraw();
  }

  /** At most once a frame, and not at all in a hidden tab. */
  private redraw(): void {
    if (this.frameRequested) return;
    this.frameRequested = true;
    requestAnimationFrame(() => {
      this.frameRequested = false;
      void this.fetchDetail();
      this.drawHeader();
      if (this.fleet && this.status && (this.shown || this.history.length === 0))
        this.drawPanels(this.fleet, this.status);
    });
  }

  private drawHeader(): void {
    const { fleet, status, lost } = this;
    const live = lost === null && status !== undefined;
    byId('connection').dataset.tone = live ? 'good' : lost === null ? 'idle' : 'bad';
    show(byId('connection'), live ? 'Live' : lost === null ? 'Connecting' : 'Reconnecting');

    const button = byId<HTMLButtonElement>('open-round');
    // An aligned fleet opens no round between its slots.
    button.hidden = !status || !fleet || fleet.align;
    button.classList.toggle('primary', fleet?.periodMs === null);
    button.disabled = !live || status.roundsLeft === 0;
    show(button, this.opening ? 'Waiting for the round…' : 'Open a round');

    const notices = live && fleet ? fleetNotices(fleet, status) : [];
    if (lost !== null)
      notices.push(
        notice(
          'bad',
          lost ? 'The server refused.' : 'No contact with the server.',
          lost || 'This page is not up to date, and keeps trying.',
        ),
      );
    if (this.openingError) notices.push(notice('bad', 'The request for a round failed.', this.openingError));
    if (this.picker.error) notices.push(notice('bad', 'Those results could not be read.', this.picker.error));
    show(byId('notices'), ...notices);
  }

  private drawPanels(fleet: FleetOutline, status: StatusOutline): void {
    byId('board').hidden = false;
    const rounds = this.charted();
    const { point, detail } = this.shown ?? {};
    const { range, loading } = this.picker;
    const latest = this.history.at(-1);
    const live = this.lost === null;
    show(byId('overview'), ...overviewTiles(fleet, status, live, latest, this.picked ? undefined : detail));
    const caption = range ? rangeCaption(range) : point ? `Round ${point.round} · ${moment(point.time)}` : '';
    show(byId('shown-round'), loading ? 'Adding up…' : caption);
    byId('channels').ariaBusy = String(loading);
    byId('follow').hidden = !this.picked;
    for (const card of this.cards) {
      const profile = detail?.profiles.find(({ name }) => name === card.channel.name);
      card.update(
        range
          ? { points: range.windows, shown: range.whole, per: range.per }
          : { points: rounds, shown: point, profile },
      );
    }
    const next =
      fleet.periodMs === null ? 'Press "Open a round" to start one.' : `One opens every ${period(fleet.periodMs)}.`;
    this.list.update(rounds, point, status.health.waitingRounds, `No rounds yet. ${next}`);
    this.map.update({
      fleet,
      status: live ? status : { ...status, relays: [] },
      detail,
      point,
      following: !this.picked,
    });
  }
}
