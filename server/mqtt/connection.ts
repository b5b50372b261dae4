import { connect, ErrorWithReasonCode, ReasonCodes, type MqttClient } from 'mqtt';
import type { BrokerTarget } from './broker-url.js';

const CONNECT_TIMEOUT_MS = 10_000;
const ACK_TIMEOUT_MS = 30_000;
const KEEPALIVE_S = 30;
/** What a broker that knows only MQTT 3.1.1 says to version 5, in either version's numbers. */
const WRONG_VERSION = [1, 132];

/** MQTT 5 tells when a message is denied. 3.1.1 acknowledges it like any other. */
export type MqttVersion = 4 | 5;

/**
 * One connection to the operator's broker, used for one step at a time. It never reconnects or resends by itself:
 * mqtt.js would queue without bound, and repeat for ever a message that makes the broker hang up.
 */
export class Connection {
  private readonly client: MqttClient;
  private failure: Error | undefined;
  private interrupt: ((error: Error) => void) | undefined;

  /** The broker answered, but not in this version of MQTT. Some say so, and some just hang up. */
  wrongVersion = false;

  constructor(target: BrokerTarget, version: MqttVersion, clientId: string, will: { topic: string; payload: string }) {
    this.client = connect({
      ...target,
      clientId,
      will: { ...will, qos: 1, retain: true },
      protocolVersion: version,
      keepalive: KEEPALIVE_S,
      connectTimeout: CONNECT_TIMEOUT_MS,
      reconnectPeriod: 0,
    });
    let welcomed = false;
    this.client.once('connect', () => (welcomed = true));
    this.client.on('error', (error) => {
      const { code } = error as { code?: unknown };
      this.wrongVersion ||= !welcomed && WRONG_VERSION.some((each) => each === code);
      this.abort(error.message || String(code));
    });
    this.client.on('close', () => {
      this.wrongVersion ||= !welcomed && !this.failure;
      this.abort('the connection closed');
    });
  }

  /** Waits until `begin` calls back, or rejects when the connection ends. */
  step(begin: (done: (error?: Error) => void) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.interrupt = reject;
      begin((error) => (error ? reject(error) : resolve()));
    });
  }

  opened(): Promise<void> {
    return this.step((done) => this.client.once('connect', () => done()));
  }

  /** Publishes a retained message and waits for its acknowledgement. Gives the reason if the broker denies it. */
  async retain(topic: string, payload: string | Buffer): Promise<string | undefined> {
    const timer = setTimeout(() => this.abort('the broker stopped acknowledging'), ACK_TIMEOUT_MS);
    try {
      await this.step((done) => this.client.publish(topic, payload, { qos: 1, retain: true }, done));
      return undefined;
    } catch (error) {
      if (this.failure || !(error instanceof ErrorWithReasonCode)) throw error;
      return (ReasonCodes as Record<number, string>)[error.code] ?? `code ${error.code}`;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Says goodbye, so the broker discards the will. */
  disconnect(): Promise<void> {
    return this.step((done) => this.client.end(false, done));
  }

  abort(reason: string): void {
    if (this.failure) return;
    this.failure = new Error(reason);
    this.interrupt?.(this.failure);
    this.client.end(true);
    this.client.stream.destroy();
  }
}
