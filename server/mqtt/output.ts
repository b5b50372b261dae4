// Publishes results to the operator's own broker, which rounds never wait for.
import { setTimeout as sleep } from 'node:timers/promises';
import { silentLogger, type Logger } from '../../platform/node/log.js';
import { formatAddress } from '../../protocol/wire/address.js';
import type { ChannelResult } from '../../protocol/channels/index.js';
import { slug } from '../../protocol/wire/names.js';
import { formatResult } from '../../protocol/results/result-json.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { invariant } from '../../scheme/error.js';
import { checkTopic, parseBrokerUrl, type BrokerTarget } from './broker-url.js';
import { Connection } from './connection.js';
import {
  DISCOVERY_PREFIX,
  figuresLifeMs,
  HomeAssistantDevice,
  MAX_CHANNEL_SENSORS,
  shortHash,
} from './home-assistant.js';
import { ResultFeed } from '../results/result-feed.js';
import { withRound, type RunningTotals } from '../results/running-totals.js';
import type { ServerView } from '../view.js';

/** Longer vectors are left out: home brokers and their subscribers do not expect megabytes. */
export const MAX_PUBLISHED_ELEMENTS = 10_000;
/** A broker refuses a message by hanging up. After so many tries the result is given up, so that later ones pass. */
const MAX_ATTEMPTS = 3;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 30_000;
const CLOSE_TIMEOUT_MS = 2000;
/** Home Assistant records every state, so a catch-up sends it no more than one in this time. */
const TICK_MS = 500;

export interface PublishOptions {
  /** `mqtt://` or `mqtts://`, with the user name and password if the broker wants them. */
  url: string;
  /** What every topic begins with. `hushsum/FLEET` by default. */
  topic?: string;
  homeAssistant?: boolean;
  log?: Logger;
}

function withoutLongVector(channel: ChannelResult): ChannelResult {
  const long = 'roundingError' in channel && (channel.mean?.length ?? 0) > MAX_PUBLISHED_ELEMENTS;
  return long ? ({ ...channel, sum: undefined, mean: undefined, omitted: true } as unknown as ChannelResult) : channel;
}

function payloadOf(result: RoundResult): Buffer {
  const channels = Object.entries(result.channels).map(([name, each]) => [name, withoutLongVector(each)] as const);
  return Buffer.from(formatResult({ ...result, channels: Object.fromEntries(channels) }));
}

class Publisher {
  private readonly target: BrokerTarget;
  /** The broker's name in logs. It has no credentials. */
  private readonly broker: string;
  private readonly base: string;
  private readonly log: Logger;
  private readonly home: { totals: RunningTotals } | undefined;
  private readonly feed: ResultFeed;
  private readonly closing = new AbortController();
  private readonly ticker: NodeJS.Timeout;
  private readonly finished: Promise<void>;
  private connection: Connection | undefined;
  private wake: (() => void) | undefined;
  /** The result that the broker has yet to acknowledge. */
  private letter: { result: RoundResult; attempts: number } | undefined;
  /** Home Assistant has no use for old states, so it is sent only this one. */
  private newest: RoundResult | undefined;
  /** When the newest result came, by the wall clock. */
  private heardAt = Date.now();
  private announced = new Map<string, string>();
  private readonly denied = new Set<string>();

  constructor(
    private readonly view: ServerView,
    options: PublishOptions,
  ) {
    this.target = parseBrokerUrl(options.url);
    this.broker = `${this.target.protocol}://${formatAddress(this.target)}`;
    this.base = checkTopic(options.topic ?? `hushsum/${slug(view.status().fleet.name)}`);
    this.log = options.log ?? silentLogger;
    if (options.homeAssistant) {
      this.home = { totals: view.totals() };
      const { leftOut } = new HomeAssistantDevice(view.status().fleet);
      if (leftOut)
        this.log.warn(`Home Assistant gets the first ${MAX_CHANNEL_SENSORS} figures; ${leftOut} are left out.`);
    }
    [this.newest] = view.results({ order: 'newest-first' });
    if (this.newest) this.heardAt = Math.min(this.heardAt, Date.parse(this.newest.time));
    this.feed = new ResultFeed(view, (result) => {
      [this.newest, this.heardAt] = [result, Date.now()];
      if (this.home) this.home.totals = withRound(this.home.totals, result);
      this.wake?.();
    });
    this.ticker = setInterval(() => this.wake?.(), TICK_MS);
    this.finished = this.keepConnected();
  }

  /** Gives what is waiting a moment to leave. */
  async close(): Promise<void> {
    this.feed.close();
    clearInterval(this.ticker);
    this.closing.abort();
    this.wake?.();
    const timer = setTimeout(() => this.connection?.abort('the server is stopping'), CLOSE_TIMEOUT_MS);
    await this.finished;
    clearTimeout(timer);
  }

  /** Whether the retained figures are current. A running server whose rounds have stopped is offline. */
  private availability(): string {
    const { fleet, health } = this.view.status();
    const lifeMs = figuresLifeMs(fleet);
    const stopped =
      lifeMs === null
        ? health.problems.some(({ code }) => code === 'out-of-keys' || code === 'too-few-relays')
        : Date.now() - this.heardAt > lifeMs;
    return stopped ? 'offline' : 'online';
  }

  private async keepConnected(): Promise<void> {
    const { signal } = this.closing;
    const will = { topic: `${this.base}/availability`, payload: 'offline' };
    // A fixed client id makes the broker end a half-dead predecessor, and send its will, before we say "online".
    const clientId = `hushsum-${shortHash(this.base)}`;
    let retryMs = FIRST_RETRY_MS;
    let lastComplaint = '';
    do {
      try {
        let connection = (this.connection = new Connection(this.target, 5, clientId, will));
        await connection.opened().catch((error: Error) => {
          if (!connection.wrongVersion) throw error;
          return (connection = this.connection = new Connection(this.target, 4, clientId, will)).opened();
        });
        const said = this.availability();
        if (await this.retain(connection, will.topic, said)) {
          this.log.info(`Publishing results to ${this.broker} on ${this.base}/result.`);
        }
        lastComplaint = '';
        await this.deliver(connection, said, () => (retryMs = FIRST_RETRY_MS));
        await connection.retain(will.topic, will.payload);
        await connection.disconnect();
      } catch (error) {
        const complaint = `Cannot publish to ${this.broker}: ${(error as Error).message}. Rounds go on; retrying.`;
        if (complaint !== lastComplaint && !signal.aborted) this.log.warn(complaint);
        lastComplaint = complaint;
      }
      this.connection?.abort('done');
      await sleep(retryMs, undefined, { signal }).catch(() => undefined);
      retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
    } while (!signal.aborted);
  }

  /** Returns once closing and up to date. Rejects when the connection ends. */
  private async deliver(connection: Connection, said: string, onDelivered: () => void): Promise<void> {
    // A broker that restarts may have forgotten what it retained, so every connection says it all again.
    await this.announce(connection, true);
    let [stated, statedAt, lookedAt]: [RoundResult | undefined, number, number] = [undefined, -Infinity, -Infinity];
    for (;;) {
      const [now, closing] = [performance.now(), this.closing.signal.aborted];
      const { home, newest } = this;
      if (home && newest && newest !== stated && (closing || now - statedAt >= TICK_MS)) {
        [stated, statedAt, lookedAt] = [newest, now, -Infinity];
        const { fleet, roundsLeft } = this.view.status();
        const state = new HomeAssistantDevice(fleet).state({ result: newest, totals: home.totals, roundsLeft });
        await this.announce(connection, false);
        await this.retain(connection, `${this.base}/state`, state);
      } else if (now - lookedAt >= TICK_MS / 2) {
        lookedAt = now;
        const availability = this.availability();
        if (availability !== said) await this.retain(connection, `${this.base}/availability`, (said = availability));
      } else if (this.nextLetter()) {
        await this.post(connection);
        onDelivered();
      } else if (closing) {
        return;
      } else {
        await connection.step((done) => (this.wake = done));
      }
    }
  }

  private nextLetter(): boolean {
    const result = this.letter ? undefined : this.feed.take();
    if (result) this.letter = { result, attempts: 0 };
    return this.letter !== undefined;
  }

  private async post(connection: Connection): Promise<void> {
    invariant(this.letter, 'a result waits to be published');
    const { result } = this.letter;
    if (this.letter.attempts++ < MAX_ATTEMPTS) await this.retain(connection, `${this.base}/result`, payloadOf(result));
    else this.log.warn(`${this.broker} would not take round ${result.round}. Check its access rules and size limit.`);
    this.letter = undefined;
  }

  /** Warns once of a topic that the broker denies, and goes on, since it may allow the others. */
  private async retain(connection: Connection, topic: string, payload: string | Buffer): Promise<boolean> {
    const denial = await connection.retain(topic, payload);
    const filter = this.home && topic.endsWith('/config') ? `${DISCOVERY_PREFIX}/#` : topic;
    if (denial === undefined) {
      if (this.denied.delete(filter)) this.log.info(`${this.broker} takes messages on ${filter} again.`);
    } else if (!this.denied.has(filter)) {
      this.denied.add(filter);
      this.log.warn(`${this.broker} denies messages on ${filter}: ${denial}. Let this user write there.`);
    }
    return denial === undefined;
  }

  /** Brings discovery in line with the fleet, which a new batch may have changed. An empty message ends a sensor. */
  private async announce(connection: Connection, everything: boolean): Promise<void> {
    if (!this.home) return;
    const wanted = new HomeAssistantDevice(this.view.status().fleet).discovery(this.base);
    for (const topic of this.announced.keys()) if (!wanted.has(topic)) await this.retain(connection, topic, '');
    for (const [topic, config] of wanted) {
      if (everything || this.announced.get(topic) !== config) await this.retain(connection, topic, config);
    }
    this.announced = wanted;
  }
}

/** Publishes each new result to the operator's broker. Throws at once over a bad URL or topic, and never later. */
export function publishResults(view: ServerView, options: PublishOptions): { close(): Promise<void> } {
  const publisher = new Publisher(view, options);
  return { close: () => publisher.close() };
}
