// One MQTT connection to a node's parent, kept up for as long as the node runs.
import { randomInt } from 'node:crypto';
import { createRequire } from 'node:module';
import type * as Mqtt from 'mqtt';
import type { Address } from '../../protocol/fleet/fleet.js';
import { MAX_OVERHEAD_BYTES } from '../../protocol/wire/messages.js';
import { linkFault, refusesKey, type LinkFault } from './link-fault.js';
import { PacketMeter } from './packet-meter.js';
import { connectPsk, type Credential } from './tls-psk.js';

// An import would first have Node scan the package for its exports, which takes longer than loading it.
const { MqttClient } = createRequire(import.meta.url)('mqtt') as typeof Mqtt;

export interface LinkSettings {
  /** Tried in turn, newest batch first. */
  credentials: Credential[];
  /** The topic filter to subscribe to. */
  listenTo: string;
  maxMessageBytes: number;
  /** Messages that await their PUBACK. More are dropped, and their sender's retry brings them back. */
  maxInFlight: number;
  keepAliveSeconds: number;
  /** Holds PUBACKs for the next publish or ping, to share its packet. Only for a broker with no in-flight window. */
  delaysAcks: boolean;
  /** A reconnection waits a random part of this, so that a broker's clients do not all return at once. */
  spreadMs: number;
  maxBackoffMs: number;
}

export interface LinkEvents {
  message(topic: string, payload: Uint8Array): void;
  /** Connected and subscribed. */
  up(): void;
  down(fault: LinkFault): void;
}

const CONNECT_TIMEOUT_MS = 10_000;
const FIRST_BACKOFF_MS = 100;
/** A connection that ends sooner does not reset the back-off. */
const STABLE_AFTER_MS = 2000;
const CLOSE_WAIT_MS = 250;

/**
 * One MQTT client connection that keeps itself up. Each attempt uses a fresh client and a clean session, so nothing
 * stale is ever queued or replayed: the roles' own retries decide what is sent again.
 */
export class Link {
  connected = false;
  /** Why the last attempt or connection ended. */
  fault: LinkFault | null = null;
  private client?: Mqtt.MqttClient;
  private inFlight = new Set<string>();
  private failures = 0;
  private turn = 0;
  private retry?: NodeJS.Timeout;
  private holdingAcks = false;
  private closed = false;

  constructor(
    readonly address: Address,
    private settings: LinkSettings,
    private readonly events: LinkEvents,
  ) {
    this.connect();
  }

  /** A live connection stays unless its key is gone: an external broker would silently drop its messages. */
  update(settings: LinkSettings): void {
    this.settings = settings;
    this.turn = 0;
    const { client } = this;
    if (!settings.credentials.some(({ identity }) => identity === client?.options.clientId)) client?.stream.destroy();
  }

  publish(topic: string, payload: Uint8Array): void {
    const { client, inFlight } = this;
    if (!client || !this.connected || inFlight.size >= this.settings.maxInFlight) return;
    const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.length);
    // TCP is still delivering the first copy, so a retry would only lengthen the queue of a slow link.
    const key = topic + bytes.toString('latin1', 0, MAX_OVERHEAD_BYTES);
    if (inFlight.has(key)) return;
    inFlight.add(key);
    client.publish(topic, bytes, { qos: 1 }, (error) => {
      inFlight.delete(key);
      // A connection that delivers is worth having again at once, however soon it breaks.
      if (!error) this.failures = 0;
    });
    this.releaseAcks();
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.retry);
    const { client } = this;
    if (!client) return;
    this.releaseAcks();
    const gone = new Promise((resolve) => client.stream.once('close', resolve));
    const impatience = setTimeout(() => client.stream.destroy(), this.connected ? CLOSE_WAIT_MS : 0);
    client.end(!this.connected || this.inFlight.size > 0);
    await gone;
    clearTimeout(impatience);
  }

  private releaseAcks(): void {
    if (!this.holdingAcks) return;
    this.holdingAcks = false;
    this.client?.stream.uncork();
  }

  private connect(): void {
    const { credentials, listenTo, keepAliveSeconds } = this.settings;
    const credential = credentials[this.turn % credentials.length]!;
    const socket = connectPsk(this.address, credential);
    let cause: Error | undefined;
    let upAt = Infinity;
    const abort = (error: Error): void => {
      cause ??= error;
      socket.destroy();
    };
    const meter = new PacketMeter();
    socket.on('error', abort).on('data', (bytes: Buffer) => {
      if (meter.measure(bytes, this.settings.maxMessageBytes) === null) abort(new Error('oversized packet'));
    });
    const client = new MqttClient(() => socket, {
      clientId: credential.identity,
      protocolVersion: 4,
      clean: true,
      keepalive: keepAliveSeconds,
      connectTimeout: CONNECT_TIMEOUT_MS,
      reconnectPeriod: 0,
      resubscribe: false,
      // Saves a table of 65,536 buffers.
      writeCache: false,
      log: () => undefined,
    });
    this.client = client;
    this.inFlight = new Set();
    const markUp = (): void => {
      if (this.connected || this.client !== client) return;
      [this.connected, this.fault, upAt] = [true, null, performance.now()];
      this.events.up();
    };
    client.on('error', abort);
    client.on('packetsend', ({ cmd }) => cmd === 'pingreq' && process.nextTick(() => this.releaseAcks()));
    client.on('connect', () => client.subscribe(listenTo, { qos: 1 }, (error) => (error ? abort(error) : markUp())));
    client.on('message', (topic, payload, { retain }) => {
      // A broker may deliver before its SUBACK.
      markUp();
      // With writes pending, mqtt.js would wait for a drain that the cork prevents.
      if (this.settings.delaysAcks && !this.holdingAcks && socket.writableLength === 0) {
        this.holdingAcks = true;
        socket.cork();
      }
      if (!retain) this.events.message(topic, payload);
    });
    socket.once('close', () => {
      this.releaseAcks();
      client.end(true);
      this.client = undefined;
      this.connected = false;
      if (!this.closed) this.reconnect(linkFault(cause), performance.now() - upAt);
    });
  }

  private reconnect(fault: LinkFault, upForMs: number): void {
    const { credentials, spreadMs, maxBackoffMs } = this.settings;
    const keyRefused = refusesKey(fault);
    this.turn = keyRefused ? this.turn + 1 : 0;
    // The other side may not have the newest batch yet, which is no fault while an older one is left to try.
    if (keyRefused && this.turn % credentials.length !== 0) return this.connect();
    if (upForMs >= STABLE_AFTER_MS) this.failures = 0;
    const backoffMs = Math.min(maxBackoffMs, FIRST_BACKOFF_MS * 2 ** this.failures++);
    this.retry = setTimeout(() => this.connect(), backoffMs / 2 + randomInt(Math.ceil(backoffMs / 2 + spreadMs) + 1));
    this.fault = fault;
    this.events.down(fault);
  }
}
