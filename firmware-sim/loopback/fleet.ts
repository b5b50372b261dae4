import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { provision } from '../../dealer/provision.js';
import { fileError } from '../../platform/storage/file-error.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { nodeFolder, type Role } from '../../protocol/wire/names.js';
import { HushsumError } from '../../scheme/error.js';
import type { Server } from '../../server/server.js';
import { Chance } from '../chance.js';
import type { Conditions, NodeId } from '../conditions.js';
import { Member } from './member.js';
import { LoopbackNodes, type NodeHooks } from './nodes.js';
import { ImpairingProxy, LOOPBACK } from './proxy.js';

export interface LoopbackOptions extends Omit<NodeHooks, 'throwaway' | 'muted'> {
  rounds: number;
  /** Passes each link through an impairing proxy of its own. Only then can a relay or the server come back. */
  network?: { seed: number; links: Conditions['links'] };
  /** Once the keys are dealt, before any is spent. */
  onDealt?: () => void;
  /** At every start of the server, before it can publish anything. */
  onServer?: (server: Server) => void;
}

const ANY_PORT = `${LOOPBACK}:0`;
const CONNECT_TIMEOUT_MS = 60_000;
/** Agents start in waves, so that no handshake waits long behind the others. */
const WAVE = 200;
/** These keys are meant to run out. */
const KEY_NOTICES = ['keys-low', 'keys-exhausted'];

/** A whole fleet on loopback, with throwaway keys in a temporary folder that `stop` removes. */
export class LoopbackFleet {
  readonly nodes: LoopbackNodes;
  readonly members: Member[] = [];
  readonly server: Member<'server'>;
  /** Whether the links misbehave. They are left alone until the caller says so. */
  impaired = false;
  lostPackets = 0;
  private root = '';
  private readonly devices = new Map<string, Member>();
  private readonly proxies: ImpairingProxy[] = [];
  private readonly chance: Chance;

  constructor(
    private readonly fleet: Fleet,
    private readonly options: LoopbackOptions,
  ) {
    const read: NodeHooks['read'] = (device, round) =>
      this.devices.get(device)?.asleep ? new Promise(() => undefined) : (options.read?.(device, round) ?? null);
    this.nodes = new LoopbackNodes({ ...options, read, throwaway: true, muted: KEY_NOTICES });
    this.chance = new Chance(options.network?.seed ?? 0, 'network');
    const id = { role: 'server', name: 'server' } as const;
    this.server = new Member(id.role, id.name, this.nodes, async () => {
      const server = await this.nodes.start(id, this.folderOf(id), { listen: ANY_PORT });
      options.onServer?.(server);
    });
    this.members.push(this.server);
  }

  diskOf(node: NodeId): FolderDisk {
    return new FolderDisk(this.folderOf(node), { durable: false });
  }

  /** Deals the keys, and resolves when every device is connected. A start that fails leaves nothing behind. */
  async start(): Promise<void> {
    try {
      await this.deal();
      this.options.onDealt?.();
      // Behind proxies the server can come last, so that its first round finds every device connected.
      if (!this.options.network) await this.launch(this.server);
      for (const { name, devices } of this.fleet.relays) {
        const relay = await this.join('relay', name, this.server);
        for (const device of devices) {
          this.devices.set(device, await this.join('device', device, relay));
          if (this.devices.size % WAVE === 0) await this.connected();
        }
      }
      await this.connected();
      await this.launch(this.server);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Waits until every device that has started is connected, and `ready` holds. */
  async connected(ready = (): boolean => true): Promise<void> {
    const devices = [...this.devices.keys()].map((name) => this.nodes.get('device', name));
    if (await this.nodes.until(() => devices.every((agent) => agent?.connected) && ready(), CONNECT_TIMEOUT_MS)) return;
    const files = (this.options.network ? 8 : 4) * deviceCount(this.fleet) + 200;
    throw new HushsumError(
      `The fleet did not connect on loopback. It needs about ${files} open files: check "ulimit -n".`,
      'network',
    );
  }

  async stop(): Promise<void> {
    await Promise.all([this.nodes.stopAll(), ...this.members.map((member) => member.retire())]);
    for (const proxy of this.proxies) proxy.close();
    process.off('exit', this.removeKeys);
    this.removeKeys();
  }

  private async deal(): Promise<void> {
    this.root = await mkdtemp(join(tmpdir(), 'hushsum-')).catch((error: unknown) =>
      Promise.reject(fileError(error, 'make a folder in', tmpdir())),
    );
    process.once('exit', this.removeKeys);
    const { rounds, signal } = this.options;
    const fleet: Fleet = { ...this.fleet, server: { ...this.fleet.server, broker: 'embedded' } };
    await provision(fleet, { rounds, out: join(this.root, 'keys'), signal, durable: false });
  }

  private readonly removeKeys = (): void => {
    if (this.root !== '') rmSync(this.root, { recursive: true, force: true });
  };

  private folderOf({ role, name }: NodeId): string {
    return join(this.root, 'keys', nodeFolder(role, name));
  }

  private async launch(member: Member): Promise<void> {
    await member.follow();
    await this.nodes.until(() => true, 0);
  }

  private async join(role: Exclude<Role, 'server'>, name: string, parent: Member): Promise<Member> {
    const id = { role, name };
    const member = new Member(role, name, this.nodes, () =>
      this.nodes.start(id, this.folderOf(id), { listen: ANY_PORT, connect }),
    );
    const connect: string | undefined = this.options.network
      ? await this.interpose(member, parent, this.options.network.links[role]).listen()
      : parent.address;
    this.members.push(member);
    await this.launch(member);
    return member;
  }

  private interpose(child: Member, parent: Member, link: Conditions['links']['relay']): ImpairingProxy {
    const proxy = new ImpairingProxy({
      chance: this.chance,
      conditions: () => (this.impaired ? link : null),
      target: () => (child.cutOff ? null : parent.port),
      lost: () => void this.lostPackets++,
    });
    for (const holder of [this.proxies, child.proxies, parent.proxies]) holder.push(proxy);
    return proxy;
  }
}
