import type { NumberSpec } from '../../protocol/channels/index.js';
import { unhandled } from '../../protocol/wire/messages.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { takesAmounts, type MeterEvents } from '../meters.js';
import type { Checker, Scene, Sending } from './checker.js';
import type { RoundEvidence } from './evidence.js';
import type { Watched } from './watched.js';

/** Where all that the meters of one channel measured has gone. The parts add up to `metered`. */
export interface AmountAccount {
  metered: number;
  published: number;
  /** Accepted by a relay, in a round that failed or that went without that relay. */
  unsummed: number;
  refused: number;
  /** Masked, but the report or its verdict `late` never arrived. */
  unconfirmed: number;
  /** Measured just before a counter was reset, or while no agent heard a sensor that sends amounts. */
  unseen: number;
  /** Measured after the device's last report. */
  waiting: number;
  /** Known to an agent and in none of its reports: new baselines, power cuts, and what a report had no room for. */
  unreported: number;
}

interface Book {
  shown: number;
  /** In reports that the device may not take back. */
  charged: number;
  shownAtLastReport: number;
}

const PARTS = ['published', 'unsummed', 'refused', 'unconfirmed', 'unseen', 'waiting'] as const;

/** No amount is counted twice: a device never reports more than its meter has shown it, but for what came back `late`. */
export class Amounts implements Checker<'amounts'> {
  private readonly accounts = new Map<string, AmountAccount & { step: number }>();
  /** By channel and device. */
  private readonly books = new Map<string, Map<string, Book>>();

  constructor(private readonly scene: Scene) {}

  eventsFor(device: string): MeterEvents {
    return {
      metered: (channel, amount) => void (this.account(channel).metered += amount),
      shown: (channel, amount) => void (this.book(channel, device).shown += amount),
      unseen: (channel, amount) => void (this.account(channel).unseen += amount),
    };
  }

  sent(message: Watched<'amounts'>, { from, to = '', batch, evidence }: Sending): void {
    switch (message.type) {
      case 'report':
        if (evidence.reports.has(from.name)) return;
        for (const [channel, amount] of amountsIn(evidence, from.name, batch.fleet.channels)) {
          const book = this.book(channel, from.name);
          book.charged += amount;
          book.shownAtLastReport = book.shown;
          // Rounding may run half a step ahead.
          if (book.charged <= book.shown + 0.6 * Number(channel.step)) continue;
          this.scene.flag(
            'counted-once',
            `by round ${message.round} device ${from.name} has reported more ${channel.name} than its meter measured`,
          );
          book.charged = book.shown;
        }
        return;
      case 'verdict':
        if (verdictOf(message.verdict) !== 'late' || evidence.relay(from.name).late.has(to)) return;
        for (const [channel, amount] of amountsIn(evidence, to, batch.fleet.channels))
          this.book(channel, to).charged -= amount;
        return;
      default:
        unhandled(message);
    }
  }

  closing(round: number, evidence: RoundEvidence): void {
    if (this.accounts.size === 0 || evidence.reports.size === 0) return;
    const { channels } = this.scene.batchOf(round).fleet;
    for (const device of evidence.reports.keys()) {
      const part = fateOf(device, evidence);
      if (part)
        for (const [channel, amount] of amountsIn(evidence, device, channels)) this.account(channel)[part] += amount;
    }
  }

  /** By channel, to the nearest step. Call once every round has been closed. */
  totals(): Record<string, AmountAccount> {
    const totals = [...this.accounts].map(([name, { step, ...account }]) => {
      const books = [...(this.books.get(name)?.values() ?? [])];
      account.waiting = books.reduce((rest, book) => rest - book.shownAtLastReport, account.metered - account.unseen);
      const rounded = (amount: number): number => Number((Math.round(amount / step) * step).toPrecision(15));
      for (const part of ['metered', ...PARTS] as const) account[part] = rounded(account[part]);
      account.unreported = rounded(PARTS.reduce((rest, part) => rest - account[part], account.metered));
      return [name, account] as const;
    });
    return Object.fromEntries(totals);
  }

  private account({ name, step }: NumberSpec): AmountAccount {
    let account = this.accounts.get(name);
    const nothing = {
      metered: 0,
      published: 0,
      unsummed: 0,
      refused: 0,
      unconfirmed: 0,
      unseen: 0,
      waiting: 0,
      unreported: 0,
    };
    if (!account) this.accounts.set(name, (account = { ...nothing, step: Number(step) }));
    return account;
  }

  private book({ name }: NumberSpec, device: string): Book {
    const books = this.books.get(name) ?? this.books.set(name, new Map()).get(name)!;
    return books.get(device) ?? books.set(device, { shown: 0, charged: 0, shownAtLastReport: 0 }).get(device)!;
  }
}

function amountsIn(
  evidence: RoundEvidence,
  device: string,
  channels: Sending['batch']['fleet']['channels'],
): [NumberSpec, number][] {
  const values = evidence.readings.get(device);
  return channels.filter(takesAmounts).map((channel) => [channel, Number(values?.[channel.name] ?? 0)]);
}

/** Undefined if the device took the amounts back. */
function fateOf(device: string, evidence: RoundEvidence): (typeof PARTS)[number] | undefined {
  if (evidence.counted.has(device)) return 'published';
  if (evidence.takenBack.has(device)) return undefined;
  if (evidence.refused.has(device)) return 'refused';
  return evidence.wasAccepted(device) ? 'unsummed' : 'unconfirmed';
}
