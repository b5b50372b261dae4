import type { RunningNode } from '../../platform/node/shell.js';
import { topic, type Role } from '../../protocol/wire/names.js';
import type { Relay } from '../../relay/relay.js';
import type { Server } from '../../server/server.js';
import { call } from '../support/http-client.js';
import { testNodes } from '../support/nodes.js';
import { dealFleet, until } from '../support/processes.js';
import { keysOf, READINGS, VALUE, type Dealt } from './known-fleet.js';
import { RawPeer } from './raw-peer.js';

export const HOPS = ['relay', 'server'] as const;

/** The nodes of a dealt fleet, run in this process on real sockets and stopped when the test ends. */
export class LiveFleet {
  server!: Server;
  readonly relays: Record<string, Relay> = {};
  /** The running nodes by name. */
  readonly nodes: Record<string, RunningNode> = {};
  readonly logged: string[] = [];
  /** The last message from each device, as its relay saw it. */
  readonly sent: Record<string, Buffer> = {};
  reading = (device: string): Record<string, unknown> => ({ value: READINGS[device] });
  private held?: { devices: string[]; gate: Promise<void> };
  private readonly note = (line: string) => void this.logged.push(line);
  private readonly loopback = testNodes({
    throwaway: true,
    log: { debug: this.note, info: this.note, warn: this.note, error: this.note },
    tap: (device, message) => (this.sent[device] = Buffer.from(message)),
    onReceipt: (receipt) => this.note(JSON.stringify(receipt)),
    read: async (device) => {
      if (this.held?.devices.includes(device)) await this.held.gate;
      return this.reading(device);
    },
  });

  constructor(readonly dealt: Dealt) {}

  /** Three relays of two devices, all running. */
  static async start() {
    return new LiveFleet(await dealFleet({ channels: { value: VALUE } }, 10)).startAll();
  }

  async startAll(except: string[] = []) {
    const names = ['server', ...this.dealt.fleet.relays.map(({ name }) => name), ...this.dealt.devices];
    for (const name of names) if (!except.includes(name)) await this.startNode(name);
    return this;
  }

  roleOf(name: string): Role {
    return name === 'server' ? 'server' : this.dealt.devices.includes(name) ? 'device' : 'relay';
  }

  async startNode(name: string, { connect, from }: { connect?: string; from?: string } = {}) {
    const role = this.roleOf(name);
    const node = await this.loopback.start({ role, name }, from ?? this.dealt.folder(role, name), { connect });
    this.nodes[name] = node;
    if (role === 'server') this.server = node as Server;
    if (role === 'relay') this.relays[name] = node as Relay;
  }

  /** Runs a round that stays open, because `devices` have no reading yet, until `during` is done. */
  async round(during?: (round: number) => Promise<unknown>, devices = this.dealt.devices) {
    let release!: () => void;
    this.held = { devices, gate: new Promise((resolve) => (release = resolve)) };
    const result = this.server.openRound();
    result.catch(() => undefined);
    const openAt = (device: string) => this.relays[device.split('-')[0]].status().round;
    await during?.(
      (await until('the round to open', () => devices.every(openAt) && this.server.status().round)) as number,
    );
    release();
    return result;
  }

  /** A broker and two of its children: relay c with devices c-1 and c-2, or the server with relays c and b. */
  hop(kind: (typeof HOPS)[number]) {
    const parent = kind === 'relay' ? this.relays.c : this.server;
    const role = kind === 'relay' ? 'device' : 'relay';
    const [self, other] = (kind === 'relay' ? ['c-1', 'c-2'] : ['c', 'b']).map((name) => {
      const [up, down] = (['up', 'down'] as const).map((way) => topic(this.dealt.fleet.name, role, name, way));
      const { identity, psk } = keysOf(this.dealt, role, name).parent;
      return { name, identity, psk, up, down };
    });
    const address = parent.address!;
    const count = (code: string) => parent.status().counts[code] ?? 0;
    return {
      address,
      self,
      other,
      count,
      counted: (code: string, times = 1) => until(`${times} × ${code}`, () => count(code) >= times),
      enter: (connect = {}) => RawPeer.enter(address, self, self.down, connect),
      async metrics() {
        const options = { address: { host: '127.0.0.1', port: 0 } };
        const http =
          kind === 'relay'
            ? await (await import('../../relay/http.js')).serveRelayHttp(parent as Relay, options)
            : await (await import('../../server/http/index.js')).serveHttp(parent as Server, options);
        return (await call(new URL('/metrics', http.url).href).finally(() => http.close())).text;
      },
    };
  }
}
