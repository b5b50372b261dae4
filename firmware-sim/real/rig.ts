import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provision } from '../../dealer/provision.js';
import { fileError } from '../../platform/storage/file-error.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { silentLogger } from '../../platform/node/log.js';
import type { NodeOptions } from '../../platform/node/shell.js';
import type { Reading } from '../../protocol/channels/index.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { startRelay } from '../../relay/relay.js';
import { HushsumError } from '../../scheme/error.js';
import { startServer, type Server } from '../../server/server.js';
import { startAgent } from '../../user-agent/agent.js';
import { Chance } from '../chance.js';
import type { Conditions, NodeId } from '../conditions.js';
import { RealNode, type Started } from './node.js';
import { ImpairingProxy, LOOPBACK } from './proxy.js';

export interface RigOptions {
  rounds: number;
  seed: number;
  links: Conditions['links'];
  signal?: AbortSignal;
  read(device: string, index: number, round: number): Reading;
  onSend?(from: NodeId, message: Uint8Array, to?: string): void;
  /** At every start of the server, before it can publish anything. */
  onServer?(server: Server): void;
}

const ANY_PORT = `${LOOPBACK}:0`;
const CONNECT_TIMEOUT_MS = 60_000;
const POLL_MS = 10;

/** The real server, relays and agents in this process, each link through an impairing proxy of its own on loopback. */
export class Rig {
  readonly nodes: RealNode[] = [];
  server!: RealNode<Server>;
  /** Whether the links misbehave. They are left alone until the caller says so. */
  impaired = false;
  lostPackets = 0;
  private failure?: Error;
  private root?: string;
  private readonly proxies: ImpairingProxy[] = [];
  private readonly chance: Chance;

  constructor(
    private readonly fleet: Fleet,
    private readonly options: RigOptions,
  ) {
    this.chance = new Chance(options.seed, 'network');
  }

  /** Throwaway keys, in a temporary folder that `stop` removes. */
  async deal(): Promise<void> {
    const root = await mkdtemp(join(tmpdir(), 'hushsum-')).catch((error: unknown) =>
      Promise.reject(fileError(error, 'make a folder in', tmpdir())),
    );
    this.root = root;
    process.once('exit', this.removeKeys);
    const { rounds, signal } = this.options;
    const fleet: Fleet = { ...this.fleet, server: { ...this.fleet.server, broker: 'embedded' } };
    await provision(fleet, { rounds, out: join(root, 'keys'), signal, durable: false });
  }

  diskOf(node: NodeId): FolderDisk {
    return new FolderDisk(this.folderOf(node), { durable: false });
  }

  /** The server comes last, so that its first round finds every device connected. */
  async start(): Promise<void> {
    const { options } = this;
    this.server = this.add({ role: 'server', name: 'server' }, async (folder, base) => {
      const server = await startServer(folder, { ...base, listen: ANY_PORT });
      options.onServer?.(server);
      return server;
    });
    let devices = 0;
    for (const cluster of this.fleet.relays) {
      const relay = await this.join({ role: 'relay', name: cluster.name }, this.server, (folder, base) =>
        startRelay(folder, { ...base, listen: ANY_PORT }),
      );
      for (const name of cluster.devices) {
        const index = devices++;
        const read = (round: number): Reading | Promise<never> =>
          device.asleep ? new Promise(() => undefined) : options.read(name, index, round);
        const device: RealNode = await this.join({ role: 'device', name }, relay, (folder, base) =>
          startAgent(folder, { ...base, read }),
        );
      }
    }
    const connected = (): boolean => this.nodes.every(({ role, running }) => role !== 'device' || running?.connected);
    if (!(await this.until(connected, CONNECT_TIMEOUT_MS))) {
      throw new HushsumError(
        `The fleet did not connect on loopback. It needs about ${8 * devices + 200} open files: check "ulimit -n".`,
        'network',
      );
    }
    await this.server.follow();
    await this.until(() => true, 0);
  }

  /** False if time ran out first. Rejects when the signal aborts, or a node has had to stop. */
  async until(ready: () => boolean, timeoutMs: number): Promise<boolean> {
    for (const givesUpAt = performance.now() + timeoutMs; ; await sleep(POLL_MS)) {
      this.options.signal?.throwIfAborted();
      if (this.failure) throw this.failure;
      if (ready()) return true;
      if (performance.now() >= givesUpAt) return false;
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.retire()));
    for (const proxy of this.proxies) proxy.close();
    process.off('exit', this.removeKeys);
    this.removeKeys();
  }

  private readonly removeKeys = (): void => {
    if (this.root !== undefined) rmSync(this.root, { recursive: true, force: true });
  };

  private folderOf({ role, name }: NodeId): string {
    return join(this.root!, 'keys', nodeFolder(role, name));
  }

  private add<Running extends Started>(
    id: NodeId,
    start: (folder: string, options: NodeOptions) => Promise<Running>,
  ): RealNode<Running> {
    const onSend = (message: Uint8Array, to?: string): void => this.options.onSend?.(id, message, to);
    const boot = (): Promise<Running> => start(this.folderOf(id), { log: silentLogger, disk: this.diskOf(id), onSend });
    const node = new RealNode(id.role, id.name, boot, (error) => (this.failure ??= error));
    this.nodes.push(node);
    return node;
  }

  private async join(
    id: NodeId & { role: 'relay' | 'device' },
    parent: RealNode,
    start: (folder: string, options: NodeOptions & { connect: string }) => Promise<Started>,
  ): Promise<RealNode> {
    const proxy: ImpairingProxy = new ImpairingProxy({
      chance: this.chance,
      conditions: () => (this.impaired ? this.options.links[id.role] : null),
      target: () => (node.cutOff ? null : parent.port),
      lost: () => void this.lostPackets++,
    });
    const node = this.add(id, (folder, base) => start(folder, { ...base, connect }));
    this.proxies.push(proxy);
    const connect = await proxy.listen();
    node.proxies.push(proxy);
    parent.proxies.push(proxy);
    await node.follow();
    await this.until(() => true, 0);
    return node;
  }
}
