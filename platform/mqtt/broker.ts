// The MQTT broker that a relay runs for its devices, and the server for its relays.
import type { TLSSocket } from 'node:tls';
import { Aedes, type Client, type PublishPacket, type Subscription } from 'aedes';
import type { Address } from '../../protocol/fleet/fleet.js';
import type { Host } from '../node/driver.js';
import { invariant } from '../../scheme/error.js';
import type { Admission, BrokerRules } from './broker-rules.js';
import { Listener } from './listener.js';
import { PacketMeter } from './packet-meter.js';

export type { Admission, BrokerRules };

export interface BrokerEvents {
  /** The PUBACK, and any further reading from that client, wait for `handled`. */
  message(name: string, payload: Uint8Array, handled: () => void, admission: Admission): void;
  subscribed(name: string, admission: Admission): void;
  /** The last connection under this key has ended. */
  gone?(identity: string): void;
  /** A caller named an identity that is not `known`, or named one that is but holds another key. */
  turnedAway?(identity: string, known: boolean): void;
}

export const BROKER_LIMITS = {
  handshakeTimeoutMs: 10_000,
  /** Beyond one per known key. */
  spareHandshakes: 64,
  /** Command-line clients need one to subscribe and one to publish, and a dead one may linger. */
  connectionsPerNode: 4,
  packetsPerSecond: 100,
  /** Also granted afresh with each round. */
  burstPackets: 256,
  burstPacketsPerChunk: 8,
  /** A handshake costs the broker about as much as this many packets. */
  packetsPerConnection: 10,
  /** For a client that asks for a longer keep-alive, or for none. */
  maxSilenceMs: 900_000,
  /** Messages waiting for a client that does not read. More are dropped. */
  queuedMessages: 256,
  /** The same for parts of parcels, which are large. */
  queuedReplies: 8,
  sweepMs: 5000,
};

interface Session {
  identity: string;
  admission: Admission;
  socket: TLSSocket;
  client: Client;
  subscribed: boolean;
  heardAt: number;
  maxSilenceMs: number;
  queued: number;
  /** Messages that the role has not finished with. */
  unhandled: number;
}

interface Peer {
  /** Oldest first. */
  sessions: Session[];
  packets: number;
  refilledAt: number;
}

/** Where every publish is pointed after the hook, so that aedes has nothing to retain or fan out. */
const NOWHERE = 'hushsum/nowhere';
const EMPTY = Buffer.alloc(0);
const NOT_AUTHORIZED = 5;

/** A revoked key, or a fetch key in a thief's hands, must not spend the allowance or take the places of the node itself. */
function accountOf({
  identity,
  name,
  revoked,
  fetchOnly,
}: Pick<Admission, 'identity' | 'name'> & Partial<Admission>): string {
  return revoked || fetchOnly ? `\0${identity}` : name;
}

/** An aedes broker behind TLS-PSK. Invariant 6: a node speaks only as itself, and hears only what is meant for it. */
export class Broker {
  private readonly aedes: Aedes;
  private readonly listeners = new Map<Address, Listener>();
  private readonly sessions = new WeakMap<Client, Session>();
  private readonly peers = new Map<string, Peer>();
  private sweeper?: NodeJS.Timeout;
  private connections = 0;

  constructor(
    private readonly host: Pick<Host, 'count' | 'notice'>,
    private rules: BrokerRules,
    private readonly events: BrokerEvents,
    private readonly limits = BROKER_LIMITS,
  ) {
    this.aedes = new Aedes({
      connectTimeout: limits.handshakeTimeoutMs,
      preConnect: (client, packet, done) => {
        const session = this.sessionOf(client);
        // The client's own id is ignored, so nobody can take over another's connection.
        packet.clientId = `c${this.connections++}`;
        packet.clean = true;
        delete packet.will;
        // aedes counts only whole packets as signs of life, which would cut off a slow upload. The sweep counts bytes.
        if (packet.keepalive) session.maxSilenceMs = Math.min(limits.maxSilenceMs, packet.keepalive * 1500);
        packet.keepalive = 0;
        done(null, true);
      },
      authenticate: (client, _user, _password, done) => {
        if (!this.sessionOf(client).admission.revoked) return done(null, true);
        host.count('revoked-connection');
        done(Object.assign(new Error('revoked'), { returnCode: NOT_AUTHORIZED }), false);
      },
      authorizePublish: (client, packet, done) => this.onPublish(client, packet, () => done(null)),
      authorizeSubscribe: (client, subscription, done) => done(null, this.onSubscribe(client, subscription)),
      authorizeForward: (client, packet) =>
        packet.topic === this.sessions.get(client)?.admission.down ? packet : null,
    });
    this.aedes.on('subscribe', (subscriptions, client) => {
      const session = this.sessionOf(client);
      if (session.admission.revoked || !subscriptions.some(({ topic }) => topic === session.admission.down)) return;
      session.subscribed = true;
      events.subscribed(session.admission.name, session.admission);
    });
    this.aedes.on('clientError', () => host.count('connection-error'));
    this.aedes.on('connectionError', () => host.count('connection-error'));
  }

  get connectedNodes(): number {
    return [...this.peers.keys()].filter((account) => !account.startsWith('\0') && this.isConnected(account)).length;
  }

  /** May be called for several addresses. Returns the address with its real port. */
  async listen(address: Address): Promise<Address> {
    if (!this.sweeper) {
      this.sweeper = setInterval(() => this.sweep(), this.limits.sweepMs);
      await this.aedes.listen();
    }
    const listener = new Listener(this.host, {
      handshakeTimeoutMs: this.limits.handshakeTimeoutMs,
      callers: this.rules.callers,
      maxHandshakes: () => this.rules.admissions.size + this.limits.spareHandshakes,
      keyOf: (identity) => this.rules.admissions.get(identity)?.psk,
      admit: (socket, identity) => this.admit(socket, identity),
      turnedAway: ({ identity, known }) => this.events.turnedAway?.(identity, known),
    });
    const bound = await listener.listen(address);
    this.listeners.set(bound, listener);
    return bound;
  }

  /** Frees an address that `listen` returned. Connections that were made there stay. */
  stopListening(bound: Address): void {
    void this.listeners.get(bound)?.close();
    this.listeners.delete(bound);
  }

  /** Ends at once every connection that the new rules do not admit. */
  setRules(rules: BrokerRules): void {
    this.rules = rules;
    for (const { identity, socket } of this.allSessions()) {
      if (rules.admissions.get(identity)?.revoked !== false) socket.destroy();
    }
  }

  /** A round brings a burst of honest traffic, however quickly rounds follow each other. */
  grantBurst(): void {
    for (const peer of this.peers.values()) peer.packets = this.burst;
  }

  isConnected(name: string): boolean {
    return this.peers.get(name)?.sessions.some(({ subscribed }) => subscribed) ?? false;
  }

  /** Goes straight to the node's own connections, so a frozen client holds up no other. */
  send(name: string, message: Uint8Array): void {
    this.deliver(this.peers.get(name)?.sessions ?? [], message, this.limits.queuedMessages);
  }

  /** Goes only to the connections under one key. */
  reply(to: Pick<Admission, 'identity' | 'name' | 'fetchOnly'>, message: Uint8Array): void {
    const sessions = this.peers.get(accountOf(to))?.sessions ?? [];
    this.deliver(
      sessions.filter(({ identity }) => identity === to.identity),
      message,
      this.limits.queuedReplies,
    );
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    const closed = [...this.listeners.values()].map((listener) => listener.close());
    for (const { socket } of this.allSessions()) socket.destroy();
    await Promise.all([...closed, new Promise<void>((resolve) => this.aedes.close(resolve))]);
  }

  private deliver(sessions: Session[], message: Uint8Array, maxQueued: number): void {
    const payload = Buffer.from(message.buffer, message.byteOffset, message.length);
    for (const session of sessions) {
      if (!session.subscribed) continue;
      if (session.queued >= maxQueued) {
        this.host.count('slow-reader');
        continue;
      }
      const { client, socket, admission } = session;
      session.queued++;
      // The PUBACK that usually follows then shares a TLS record with this message.
      socket.cork();
      const packet: PublishPacket = {
        cmd: 'publish',
        topic: admission.down,
        payload,
        qos: 1,
        dup: false,
        retain: false,
      };
      client.publish(packet, () => session.queued--);
      setImmediate(() => socket.uncork());
    }
  }

  private get burst(): number {
    return this.limits.burstPackets + this.limits.burstPacketsPerChunk * this.rules.chunksPerVector;
  }

  private sessionOf(client: Client): Session {
    const session = this.sessions.get(client);
    invariant(session, 'aedes hears only of clients that were admitted');
    return session;
  }

  private allSessions(): Session[] {
    return [...this.peers.values()].flatMap(({ sessions }) => sessions);
  }

  private admit(socket: TLSSocket, identity: string): void {
    const admission = this.rules.admissions.get(identity);
    if (!admission) return void socket.destroy();
    const now = performance.now();
    const account = accountOf({ ...admission, identity });
    const peer = this.peers.get(account) ?? { sessions: [], packets: this.burst, refilledAt: now };
    this.peers.set(account, peer);
    if (!this.spend(peer, this.limits.packetsPerConnection, admission.name)) return void socket.destroy();

    const client = this.aedes.handle(socket);
    const { maxSilenceMs, connectionsPerNode } = this.limits;
    const session = {
      identity,
      admission,
      socket,
      client,
      subscribed: false,
      heardAt: now,
      maxSilenceMs,
      queued: 0,
      unhandled: 0,
    };
    this.sessions.set(client, session);
    this.meter(session, peer);
    if (peer.sessions.push(session) > connectionsPerNode) peer.sessions.shift()?.socket.destroy();
    socket.once('close', () => {
      peer.sessions = peer.sessions.filter((other) => other !== session);
      if (!peer.sessions.some((other) => other.identity === identity)) this.events.gone?.(identity);
    });
  }

  /** aedes has no limit on size or rate. It pulls its input with `read`, so bytes are judged here before it sees them. */
  private meter(session: Session, peer: Peer): void {
    const { socket, admission } = session;
    const meter = new PacketMeter();
    const read = socket.read.bind(socket);
    socket.read = (size?: number): Buffer | null => {
      // aedes reads on at every 'readable' event, whatever it still waits for. It also tries after each message.
      if (session.unhandled > 0) return null;
      const bytes = read(size) as Buffer | null;
      if (bytes === null || socket.destroyed) return null;
      session.heardAt = performance.now();
      const packets = meter.measure(bytes, this.rules.maxMessageBytes);
      if (packets === null)
        this.host.notice('warn', 'oversized-packet', `Cut off "${admission.name}": a packet is too large.`);
      else if (this.spend(peer, packets, admission.name)) return bytes;
      socket.destroy();
      return null;
    };
  }

  private spend(peer: Peer, packets: number, name: string): boolean {
    const now = performance.now();
    const earned = ((now - peer.refilledAt) / 1000) * this.limits.packetsPerSecond;
    const left = Math.min(this.burst, peer.packets + earned) - packets;
    [peer.packets, peer.refilledAt] = [Math.max(0, left), now];
    if (left < 0) this.host.notice('warn', 'flood', `Cut off "${name}": it sends far more than the protocol needs.`);
    return left >= 0;
  }

  /** Refusing would make the client reconnect and resend for ever, so a forbidden publish is acknowledged and dropped. */
  private onPublish(client: Client | null, packet: PublishPacket, done: () => void): void {
    const { topic, payload, qos } = packet;
    Object.assign(packet, { topic: NOWHERE, payload: EMPTY, retain: false });
    const session = client && this.sessions.get(client);
    // aedes goes on handling what was sent behind a CONNECT that it is refusing.
    if (!session || session.socket.destroyed || session.admission.revoked) return done();
    const { name, up } = session.admission;
    if (topic === up && qos < 2) {
      session.unhandled++;
      const handled = (): void => {
        session.unhandled--;
        done();
      };
      return this.events.message(name, payload as Buffer, handled, session.admission);
    }
    this.host.notice(
      'warn',
      'forbidden-publish',
      `Dropped a message from "${name}": it may publish only to ${up}, at QoS 1.`,
    );
    // QoS 2 would have aedes hold state for every message that the client leaves unfinished.
    if (qos === 2) session.socket.destroy();
    done();
  }

  private onSubscribe(client: Client, subscription: Subscription): Subscription | null {
    const { name, down, revoked } = this.sessionOf(client).admission;
    if (revoked) return null;
    if (subscription.topic === down) return subscription;
    this.host.notice(
      'warn',
      'forbidden-subscription',
      `Refused a subscription by "${name}": it may read only ${down}.`,
    );
    return null;
  }

  private sweep(): void {
    for (const { socket, heardAt, maxSilenceMs } of this.allSessions()) {
      if (performance.now() - heardAt <= maxSilenceMs) continue;
      this.host.count('keep-alive-timeout');
      socket.destroy();
    }
  }
}
