// The base of every fleet that runs in one process on real sockets: replay, the demo, `--network real` and the tests.
import { setTimeout as sleep } from 'node:timers/promises';
import { silentLogger, type Logger } from '../../platform/node/log.js';
import type { NodeOptions } from '../../platform/node/shell.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { nodeFolder, type Role } from '../../protocol/wire/names.js';
import { startRelay, type Relay } from '../../relay/relay.js';
import { startServer, type Server } from '../../server/server.js';
import { startAgent, type Agent, type AgentOptions } from '../../user-agent/agent.js';
import type { NodeId } from '../conditions.js';

export interface Running {
  device: Agent;
  relay: Relay;
  server: Server;
}

export interface NodeHooks {
  read?: (device: string, round: number) => ReturnType<NonNullable<AgentOptions['read']>>;
  onReceipt?: AgentOptions['onReceipt'];
  /** Hears every node, each line prefixed with the node's name. */
  log?: Logger;
  onSend?: (from: NodeId, message: Uint8Array, to?: string) => void;
  /** Shown every message that a relay gets from a device. */
  tap?: (device: string, message: Uint8Array) => void;
  /** For keys that die with the process: folders are neither locked nor synced. */
  throwaway?: boolean;
  muted?: NodeOptions['muted'];
  signal?: AbortSignal;
}

/** In place of the addresses in the keys. */
export interface Addresses {
  listen?: string;
  connect?: string;
}

const POLL_MS = 5;

/** The real server, relays and agents, each started from a folder. */
export class LoopbackNodes {
  /** By path in a dealer's output: `server`, `relays/a`, `devices/a-1`. */
  readonly running = new Map<string, Running[Role]>();
  /** Why the first node that had to stop did so. */
  failure?: Error;
  private ending = false;

  constructor(private readonly hooks: NodeHooks) {}

  async start<R extends Role>(id: NodeId & { role: R }, folder: string, addresses?: Addresses): Promise<Running[R]> {
    const { read, onReceipt, onSend, tap, throwaway, muted } = this.hooks;
    const options = {
      ...addresses,
      muted,
      log: this.logOf(id),
      disk: throwaway ? new FolderDisk(folder, { durable: false }) : undefined,
      onSend: onSend && ((message: Uint8Array, to?: string) => onSend(id, message, to)),
    };
    const starters: { [Each in Role]: () => Promise<Running[Each]> } = {
      server: () => startServer(folder, options),
      relay: () => startRelay(folder, { ...options, tap }),
      device: () => startAgent(folder, { ...options, onReceipt, read: read && ((round) => read(id.name, round)) }),
    };
    const node = await starters[id.role]();
    this.running.set(nodeFolder(id.role, id.name), node);
    node.stopped.catch((error: Error) => (this.failure ??= error));
    return node;
  }

  get<R extends Role>(role: R, name?: string): Running[R] | undefined {
    return this.running.get(nodeFolder(role, name)) as Running[R] | undefined;
  }

  async stop({ role, name }: NodeId): Promise<void> {
    const node = this.get(role, name);
    this.running.delete(nodeFolder(role, name));
    await node?.stop();
  }

  async stopAll(): Promise<void> {
    this.ending = true;
    await Promise.all([...this.running.values()].map((node) => node.stop()));
  }

  /** False if time ran out first. Rejects when the signal aborts, or a node has had to stop. */
  async until(ready: () => boolean, timeoutMs: number): Promise<boolean> {
    for (const givesUpAt = performance.now() + timeoutMs; ; await sleep(POLL_MS)) {
      this.hooks.signal?.throwIfAborted();
      if (this.failure) throw this.failure;
      if (ready()) return true;
      if (performance.now() >= givesUpAt) return false;
    }
  }

  /** Links are meant to drop at the end, so nothing is said of that. */
  private logOf({ name }: NodeId): Logger {
    const { log = silentLogger } = this.hooks;
    const level = (method: keyof Logger) => (message: string) =>
      this.ending && method === 'warn' ? undefined : log[method](`${name}: ${message}`);
    return { debug: level('debug'), info: level('info'), warn: level('warn'), error: level('error') };
  }
}
