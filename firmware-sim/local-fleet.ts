import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provision } from '../dealer/provision.js';
import { fileError } from '../platform/storage/file-error.js';
import { FolderDisk } from '../platform/storage/folder-disk.js';
import { silentLogger, type Logger } from '../platform/node/log.js';
import type { NodeOptions, RunningNode } from '../platform/node/shell.js';
import type { Reading } from '../protocol/channels/index.js';
import { deviceCount, type Fleet } from '../protocol/fleet/fleet.js';
import { nodeFolder, type Role } from '../protocol/wire/names.js';
import type { RoundResult } from '../protocol/results/result.js';
import { startRelay, type Relay } from '../relay/relay.js';
import { HushsumError } from '../scheme/error.js';
import { startServer, type Server } from '../server/server.js';
import { startAgent, type Agent } from '../user-agent/agent.js';

export interface LocalFleetOptions {
  rounds: number;
  /** Hears every node, each line prefixed with the node's name. */
  log?: Logger;
  signal?: AbortSignal;
  /** Shown every message that a relay gets from a device. */
  tap?: (device: string, message: Uint8Array) => void;
}

/** Null sits the round out and says so. Undefined is silence, for which the relay waits until its deadline. */
export type ReadingOf = (device: string) => Reading | null | undefined;

export interface LocalFleet {
  server: Server;
  relays: Map<string, Relay>;
  /** Rounds run one after the other, whoever asks. */
  runRound(readingOf: ReadingOf, options?: { time?: Date }): Promise<RoundResult>;
  /** What the devices read in rounds that something else opens. They sit those out until this is called. */
  setReadings(readingOf: ReadingOf): void;
  stop(): Promise<void>;
}

const ANY_PORT = '127.0.0.1:0';
const CONNECT_TIMEOUT_MS = 60_000;
const CONNECT_POLL_MS = 5;
/** Agents start in waves, so that no handshake waits long behind the others. */
const WAVE = 200;

function named(log: Logger, name: string): Logger {
  const level = (method: keyof Logger) => (message: string) => log[method](`${name}: ${message}`);
  return { debug: level('debug'), info: level('info'), warn: level('warn'), error: level('error') };
}

/**
 * The real server, relays and agents in one process, on loopback, with rounds on request. The keys are dealt into a
 * temporary folder and die with the process, so nothing is synced to disk.
 */
export async function startLocalFleet(given: Fleet, options: LocalFleetOptions): Promise<LocalFleet> {
  const { rounds, signal, tap } = options;
  const fleet: Fleet = { ...given, periodMs: null, server: { ...given.server, broker: 'embedded' } };
  const root = await mkdtemp(join(tmpdir(), 'hushsum-')).catch((error: unknown) =>
    Promise.reject(fileError(error, 'make a folder in', tmpdir())),
  );
  const removeKeys = (): void => rmSync(root, { recursive: true, force: true });
  process.once('exit', removeKeys);

  const tiers: Record<Role, RunningNode[]> = { device: [], relay: [], server: [] };
  let readingOf: ReadingOf = () => null;
  let quiet = false;
  let failure: Error | undefined;
  let stopping: Promise<void> | undefined;
  const stop = (): Promise<void> =>
    (stopping ??= (async () => {
      quiet = true;
      for (const nodes of Object.values(tiers)) await Promise.all(nodes.map((node) => node.stop()));
      process.off('exit', removeKeys);
      removeKeys();
    })());

  async function start<Node extends RunningNode>(
    role: Role,
    name: string,
    run: (folder: string, options: NodeOptions) => Promise<Node>,
  ): Promise<Node> {
    const folder = join(root, 'keys', nodeFolder(role, name));
    const log = named(options.log ?? silentLogger, name);
    // These keys are meant to run out, and links are meant to drop at the end.
    const warn = (message: string): void =>
      quiet || message.includes('provision --after') ? undefined : log.warn(message);
    const node = await run(folder, { log: { ...log, warn }, disk: new FolderDisk(folder, { durable: false }) });
    tiers[role].push(node);
    node.stopped.catch((error: Error) => {
      failure ??= error;
      void stop();
    });
    return node;
  }

  async function until(ready: () => boolean): Promise<void> {
    const givesUpAt = performance.now() + CONNECT_TIMEOUT_MS;
    for (; !ready(); await sleep(CONNECT_POLL_MS)) {
      signal?.throwIfAborted();
      if (failure) throw failure;
      if (performance.now() < givesUpAt) continue;
      throw new HushsumError(
        `The fleet did not connect on loopback. It needs about ${4 * deviceCount(fleet) + 200} open files: check "ulimit -n".`,
        'network',
      );
    }
  }

  try {
    await provision(fleet, { rounds, out: join(root, 'keys'), signal, durable: false });
    const server = await start('server', 'server', (folder, base) =>
      startServer(folder, { ...base, listen: ANY_PORT }),
    );
    const relays = new Map<string, Relay>();
    const agents: Agent[] = [];
    for (const { name, devices } of fleet.relays) {
      const relay = await start('relay', name, (folder, base) =>
        startRelay(folder, { ...base, listen: ANY_PORT, connect: server.address!, tap }),
      );
      relays.set(name, relay);
      for (const device of devices) {
        const read = (): Reading | null | Promise<null> => {
          const reading = readingOf(device);
          return reading === undefined ? new Promise(() => undefined) : reading;
        };
        const connect = relay.address;
        agents.push(await start('device', device, (folder, base) => startAgent(folder, { ...base, connect, read })));
        if (agents.length % WAVE === 0) await until(() => agents.every(({ connected }) => connected));
      }
    }
    await until(() => agents.every(({ connected }) => connected) && server.status().phase !== 'starting');

    let queue: Promise<unknown> = Promise.resolve();
    return {
      server,
      relays,
      stop,
      setReadings: (next) => void (readingOf = next),
      runRound(forThisRound, roundOptions) {
        const result = queue.then(async () => {
          const before = readingOf;
          readingOf = forThisRound;
          try {
            return await server.openRound(roundOptions);
          } catch (error) {
            throw failure ?? error;
          } finally {
            readingOf = before;
          }
        });
        queue = result.catch(() => undefined);
        return result;
      },
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
