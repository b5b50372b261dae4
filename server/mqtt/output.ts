import { setTimeout as sleep } from 'node:timers/promises';
import { silentLogger, type Logger } from '../../platform/node/log.js';
import { formatAddress } from '../../protocol/wire/address.js';
import type { ChannelResult } from '../../protocol/channels/index.js';
import { slug } from '../../protocol/wire/names.js';
import { formatResult } from '../../protocol/results/result-json.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { checkTopic, parseBrokerUrl, type BrokerTarget } from './broker-url.js';
import { Connection } from './connection.js';
import { HomeAssistantDevice, MAX_CHANNEL_SENSORS, shortHash } from './home-assistant.js';
import { Outbox } from './outbox.js';
import type { ServerView } from '../view.js';

/** Longer vectors are left out: home brokers and their subscribers do not expect megabytes. */
export const MAX_PUBLISHED_ELEMENTS = 10_000;
/** A broker refuses a message by hanging up. After so many tries the result is given up, so that later ones pass. */
const MAX_ATTEMPTS = 3;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 30_000;
const CLOSE_TIMEOUT_MS = 2000;

export interface PublishOptions {
  /** `mqtt://` or `mqtts://`, with the user name and password if the broker wants them. */
  url: string;
  /** What every topic begins with. `hushsum/FLEET` by default. */
  topic?: string;
  homeAssistant?: boolean;
  discoveryPrefix?: string;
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
  private readonly discoveryPrefix: string | undefined;
  private readonly log: Logger;
  private readonly outbox = new Outbox();
  private readonly closing = new AbortController();
  private readonly unsubscribe: () => void;
  private readonly finished: Promise<void>;
  private connection: Connection | undefined;
  private wake: (() => void) | undefined;
  /** Home Assistant has no use for old states, so it is sent only this one. */
  private newest: RoundResult | undefined;
  private announced = new Map<string, string>();
  private overflowing = false;

  constructor(
    private readonly view: ServerView,
    options: PublishOptions,
  ) {
    this.target = parseBrokerUrl(options.url);
    this.broker = `${this.target.protocol}://${formatAddress(this.target)}`;
    this.base = checkTopic('topic to publish on', options.topic ?? `hushsum/${slug(view.status().fleet.name)}`);
    this.log = options.log ?? silentLogger;
    if (options.homeAssistant) {
      this.discoveryPrefix = checkTopic('discovery prefix', options.discoveryPrefix ?? 'homeassistant');
      const { leftOut } = new HomeAssistantDevice(view.status().fleet);
      if (leftOut)
        this.log.warn(`Home Assistant gets the first ${MAX_CHANNEL_SENSORS} figures; ${leftOut} are left out.`);
    }
    this.unsubscribe = view.onResult((result) => this.enqueue(result));
    this.finished = this.keepConnected();
  }

  /** Gives what is queued a moment to leave. */
  async close(): Promise<void> {
    this.unsubscribe();
    this.closing.abort();
    this.wake?.();
    const timer = setTimeout(() => this.connection?.abort('the server is stopping'), CLOSE_TIMEOUT_MS);
    await this.finished;
    clearTimeout(timer);
  }

  private enqueue(result: RoundResult): void {
    this.newest = result;
    if (this.outbox.add(result.round, payloadOf(result)) > 0 && !this.overflowing) {
      this.overflowing = true;
      this.log.warn(`Too many results wait for ${this.broker}. The oldest will not be published; they stay on disk.`);
    }
    this.wake?.();
  }

  private async keepConnected(): Promise<void> {
    const { signal } = this.closing;
    const will = { topic: `${this.base}/availability`, payload: 'offline' };
    let retryMs = FIRST_RETRY_MS;
    let lastComplaint = '';
    while (!signal.aborted) {
      // A fixed client id makes the broker end a half-dead predecessor, and send its will, before we say "online".
      const connection = (this.connection = new Connection(this.target, `hushsum-${shortHash(this.base)}`, will));
      try {
        await connection.opened();
        await connection.retain(will.topic, 'online');
        this.log.info(`Publishing results to ${this.broker} on ${this.base}/result.`);
        lastComplaint = '';
        await this.deliver(connection, () => (retryMs = FIRST_RETRY_MS));
        await connection.retain(will.topic, will.payload);
        await connection.disconnect();
      } catch (error) {
        const complaint = `Cannot publish to ${this.broker}: ${(error as Error).message}. Rounds go on; retrying.`;
        if (complaint !== lastComplaint && !signal.aborted) this.log.warn(complaint);
        lastComplaint = complaint;
      }
      connection.abort('done');
      await sleep(retryMs, undefined, { signal }).catch(() => undefined);
      retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
    }
  }

  /** Returns once closing and up to date. Rejects when the connection ends. */
  private async deliver(connection: Connection, onDelivered: () => void): Promise<void> {
    // A broker that restarts may have forgotten what it retained, so every connection says it all again.
    await this.announce(connection, true);
    let stated: RoundResult | undefined;
    for (;;) {
      const letter = this.outbox.oldest;
      if (letter && letter.attempts++ === MAX_ATTEMPTS) {
        this.outbox.remove(letter);
        this.log.warn(`${this.broker} would not take round ${letter.round}. Check its access rules and size limit.`);
      } else if (letter) {
        await connection.retain(`${this.base}/result`, letter.payload);
        this.outbox.remove(letter);
        onDelivered();
      } else if (this.discoveryPrefix && this.newest && this.newest !== stated) {
        stated = this.newest;
        await this.announce(connection, false);
        const { fleet, roundsLeft } = this.view.status();
        await connection.retain(`${this.base}/state`, new HomeAssistantDevice(fleet).state(stated, roundsLeft));
      } else if (this.closing.signal.aborted) {
        return;
      } else {
        this.overflowing = false;
        await connection.step((done) => (this.wake = done));
      }
    }
  }

  /** Brings discovery in line with the fleet, which a new batch may have changed. An empty message ends a sensor. */
  private async announce(connection: Connection, everything: boolean): Promise<void> {
    if (!this.discoveryPrefix) return;
    const wanted = new HomeAssistantDevice(this.view.status().fleet).discovery(this.discoveryPrefix, this.base);
    for (const topic of this.announced.keys()) if (!wanted.has(topic)) await connection.retain(topic, '');
    for (const [topic, config] of wanted) {
      if (everything || this.announced.get(topic) !== config) await connection.retain(topic, config);
    }
    this.announced = wanted;
  }
}

/** Publishes each new result to the operator's broker. Throws at once over a bad URL or topic, and never later. */
export function publishResults(view: ServerView, options: PublishOptions): { close(): Promise<void> } {
  const publisher = new Publisher(view, options);
  return { close: () => publisher.close() };
}
