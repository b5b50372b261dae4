import type { Socket } from 'node:net';
import tls, { type ConnectionOptions } from 'node:tls';
import { generate, parser, type Packet } from 'mqtt-packet';
import { onTestFinished } from 'vitest';
import { parseAddress } from '../../protocol/wire/address.js';
import { decodeMessage, encodeMessage, type Message } from '../../protocol/wire/messages.js';
import { until } from '../support/processes.js';

export const VERSIONS = ['TLSv1.2', 'TLSv1.3'] as const;
export const PSK_CIPHERS = 'TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256:ECDHE-PSK-CHACHA20-POLY1305';
export const only = (version: tls.SecureVersion) => ({ minVersion: version, maxVersion: version });

export interface Key {
  identity: string;
  psk: string;
}

/** One end of an MQTT connection that sends whatever it is told to, which no client library would. */
export class RawPeer<S extends Socket = tls.TLSSocket> {
  readonly packets: Packet[] = [];
  closed = false;
  private lastId = 0;

  constructor(readonly socket: S) {
    const packets = parser().on('packet', (packet) => this.packets.push(packet));
    packets.on('error', () => undefined);
    socket.setNoDelay(true);
    socket.on('data', (bytes) => packets.parse(bytes));
    socket.on('error', () => undefined).on('close', () => (this.closed = true));
    onTestFinished(() => void socket.destroy());
  }

  /** It trusts any server, so that every refusal is the server's. */
  static dial(address: string, key?: Key, options: ConnectionOptions = {}) {
    const pskCallback = key && (() => ({ identity: key.identity, psk: Buffer.from(key.psk, 'hex') }));
    return new RawPeer(
      tls.connect({
        ...parseAddress(address),
        ciphers: PSK_CIPHERS,
        rejectUnauthorized: false,
        pskCallback,
        ...options,
      }),
    );
  }

  /** Connects with a good key, and subscribes if given a topic. */
  static async enter(address: string, key: Key, topic?: string, connect = {}) {
    const peer = RawPeer.dial(address, key);
    if (!(await peer.greet(connect))) throw new Error(`${key.identity} was not admitted.`);
    if (topic) await peer.subscribe(topic);
    return peer;
  }

  all<Cmd extends Packet['cmd']>(cmd: Cmd) {
    return this.packets.filter((packet): packet is Extract<Packet, { cmd: Cmd }> => packet.cmd === cmd);
  }

  get messages() {
    return this.all('publish').map(({ payload }) => decodeMessage(payload as Buffer));
  }

  send(packet) {
    this.socket.write(generate(packet));
  }

  /** Sends CONNECT and tells whether it was admitted. */
  async greet(connect = {}) {
    this.send({ cmd: 'connect', clientId: 'raw', keepalive: 0, ...connect });
    await until('a CONNACK or the end', () => this.closed || this.all('connack').length > 0);
    return this.all('connack')[0]?.returnCode === 0;
  }

  async subscribe(topic: string) {
    const messageId = ++this.lastId;
    this.send({ cmd: 'subscribe', messageId, subscriptions: [{ topic, qos: 1 }] });
    return (await this.reply('suback', messageId)).granted[0] !== 0x80;
  }

  /** Sends at QoS 1 without waiting, and returns the packet's id. */
  post(topic: string, content: Message | Uint8Array, extra = {}) {
    const payload = Buffer.from(content instanceof Uint8Array ? content : encodeMessage(content));
    this.send({ cmd: 'publish', topic, payload, qos: 1, messageId: ++this.lastId, ...extra });
    return this.lastId;
  }

  async publish(topic: string, content: Message | Uint8Array, extra = {}) {
    await this.reply('puback', this.post(topic, content, extra));
  }

  /** Once this resolves, the connection is alive and everything sent to it before has arrived. */
  async ping() {
    const before = this.all('pingresp').length;
    this.send({ cmd: 'pingreq' });
    await until('a PINGRESP', () => this.all('pingresp').length > before);
  }

  cutOff() {
    return until('the connection to be cut', () => this.closed);
  }

  private reply<Cmd extends 'suback' | 'puback'>(cmd: Cmd, id: number) {
    return until(`a ${cmd}`, () => this.all(cmd).find(({ messageId }) => messageId === id));
  }
}

/** The fixed header of a packet of 200 MB. */
export const hugeHeader = (firstByte: number) => Buffer.from([firstByte, 0x80, 0x80, 0x80, 0x64]);
