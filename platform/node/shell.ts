// The start, reload and stop that every role's shell shares.
import type { RefillState } from '../../protocol/parcels/progress.js';
import type { Role } from '../../protocol/wire/names.js';
import type { Disk } from '../storage/disk.js';
import { deviceClock, Driver, systemClock } from './driver.js';
import { FolderDisk } from '../storage/folder-disk.js';
import { volatileWarning } from '../storage/volatile.js';
import { askHolder, lockFolder } from './folder-lock.js';
import { expectRole, Keyring } from '../keys/keyring.js';
import { warningsLogger, type Logger } from './log.js';
import type { LinkState } from '../mqtt/uplinks.js';

export interface NodeOptions {
  /** By default warnings and errors go to standard error. */
  log?: Logger;
  /** @internal Stands in for the folder, which is then not locked. For throwaway keys only. */
  disk?: Disk;
  /** @internal Notices that are only counted, by code. */
  muted?: readonly string[];
  /** @internal Shown every message that the node sends. `to` names a child, and is missing for the parent. */
  onSend?: (message: Uint8Array, to?: string) => void;
}

/** What every running role offers. */
export interface RunningNode {
  /** Resolves after `stop`. Rejects if the node had to stop by itself, as on a full disk. */
  readonly stopped: Promise<void>;
  stop(): Promise<void>;
}

/** What a running node says of itself to a command run on its folder. */
export interface LiveState {
  pid: number;
  batches: string[];
  links: LinkState[];
  /** A relay's or the server's word on its rounds. */
  health?: object;
  /** A device's sensor has stopped giving values. */
  sensorQuiet?: boolean;
  /** Why it is not listening on an address that one of its batches names. */
  listenFaults?: string[];
  /** The server's, on parcels. */
  refill?: RefillState;
  /** Why it could not load what is new in its folder. */
  error?: string;
}

/** Makes the node that runs from `folder` look again at its batches and revocations. Null if none runs. */
export async function reloadNode(folder: string): Promise<LiveState | null> {
  const text = await askHolder(folder);
  return text === null ? null : (JSON.parse(text) as LiveState);
}

/** What the roles' shells have in common: the folder and its lock, the keys, the driver, and an orderly end. */
export class Shell<R extends Role> implements RunningNode {
  readonly stopped: Promise<void>;
  readonly log: Logger;
  readonly disk: Disk;
  readonly driver: Driver;
  keyring!: Keyring<R>;
  /** Why the node stopped by itself. */
  failure?: Error;
  /** The role's part of a reload. */
  onReload: () => void | Promise<void> = () => undefined;
  links: () => LinkState[] = () => [];
  health: () => object | undefined = () => undefined;
  details: () => Pick<LiveState, 'listenFaults' | 'refill' | 'sensorQuiet'> = () => ({});
  private readonly cleanUps: (() => void | Promise<void>)[] = [];
  private stopping?: Promise<void>;
  private settle!: (outcome: Promise<void>) => void;

  private constructor(role: R, folder: string, options: NodeOptions) {
    this.log = options.log ?? warningsLogger;
    this.disk = options.disk ?? new FolderDisk(folder);
    this.driver = new Driver(this.disk, role === 'device' ? deviceClock : systemClock, this.log, (error) => {
      this.failure = error;
      void this.stop();
    });
    this.driver.muted = options.muted ?? [];
    this.stopped = new Promise((resolve) => (this.settle = resolve));
  }

  /** Claims the folder and lets `build` set the role up. If that fails, everything acquired so far is released. */
  static async start<R extends Role, Node>(
    role: R,
    folder: string,
    options: NodeOptions,
    build: (shell: Shell<R>) => Node | Promise<Node>,
  ): Promise<Node> {
    const shell = new Shell(role, folder, options);
    try {
      expectRole(shell.disk, role);
      if (!options.disk) {
        const lock = await lockFolder(folder, () => shell.reload());
        shell.atStop(() => lock.release());
        const warning = volatileWarning(folder, role);
        if (warning !== null) shell.driver.notice('warn', 'volatile-disk', warning);
      }
      shell.keyring = new Keyring(shell.disk, role);
      shell.atStop(() => {
        shell.keyring.close();
        if (!shell.failure) shell.disk.syncNow();
      });
      return await build(shell);
    } catch (error) {
      shell.stopped.catch(() => undefined);
      await shell.stop();
      throw error;
    }
  }

  get running(): boolean {
    return this.stopping === undefined;
  }

  /** Clean-ups run in the reverse of the order they were added. */
  atStop(cleanUp: () => void | Promise<void>): void {
    this.cleanUps.push(cleanUp);
  }

  stop(): Promise<void> {
    if (this.stopping) return this.stopping;
    this.driver.stop();
    this.stopping = this.unwind();
    this.settle(this.stopping.then(() => (this.failure ? Promise.reject(this.failure) : undefined)));
    return this.stopping;
  }

  private async unwind(): Promise<void> {
    for (const cleanUp of this.cleanUps.reverse()) {
      try {
        await Promise.resolve().then(cleanUp);
      } catch (error) {
        this.failure ??= error as Error;
      }
    }
  }

  private async reload(): Promise<string> {
    if (!this.running || !(this.keyring as Keyring<R> | undefined)) return '';
    let error: string | undefined;
    try {
      for (const { batch, firstRound } of this.keyring.refresh()) {
        this.log.info(`Installed batch ${batch}, which starts at round ${firstRound}.`);
      }
      await this.onReload();
    } catch (cause) {
      error = (cause as Error).message;
      this.log.error(error);
    }
    const batches = this.keyring.batches.map(({ keys }) => keys.batch);
    return JSON.stringify({
      pid: process.pid,
      batches,
      links: this.links(),
      health: this.health(),
      ...this.details(),
      error,
    } satisfies LiveState);
  }
}
