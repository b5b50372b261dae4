// The server's shell: connects its machines to a real folder and to the hub, and gives the outputs their view.
import { randomInt } from 'node:crypto';
import { Courier, together } from '../platform/parcels/courier.js';
import { nextBatch } from '../protocol/parcels/progress.js';
import { Shell, type NodeOptions, type RunningNode } from '../platform/node/shell.js';
import { parseAddress } from '../protocol/wire/address.js';
import type { RoundResult } from '../protocol/results/result.js';
import { HushsumError } from '../scheme/error.js';
import { serverBatch, type ServerBatch } from './rounds/batches.js';
import { HealthBoard } from './health.js';
import { HealthDesk } from './health-desk.js';
import { Hub } from './hub.js';
import { ServerMachine } from './machine.js';
import type { ServerStatus, ServerView } from './view.js';

export interface ServerOptions extends NodeOptions {
  /** The `host:port` to listen on for relays, in place of the one in the keys. Port 0 takes any free one. */
  listen?: string;
  /** With an external broker, its `host:port`, in place of the address in the keys. */
  connect?: string;
}

export interface Server extends ServerView, RunningNode {
  /** Where its broker listens, with the real port. Null with an external broker. */
  readonly address: string | null;
}

/** Runs the server from its folder. It resolves once it listens; rounds start when enough relays have answered. */
export async function startServer(folder: string, options: ServerOptions = {}): Promise<Server> {
  const listen = options.listen === undefined ? undefined : parseAddress(options.listen);
  const connect = options.connect === undefined ? undefined : parseAddress(options.connect);
  return Shell.start('server', folder, options, async (shell): Promise<Server> => {
    const { driver, keyring, disk } = shell;
    const listeners = new Set<(result: RoundResult) => void>();
    let linkable: ServerBatch[] = [];
    const admitted = (): ServerBatch[] =>
      (linkable = keyring.linkable(machine.linkRound).map((keys) => serverBatch(disk, keys)));
    const follow = (): void => hub.follow(admitted(), courier.fetchKeys);
    function toRelay(relay: string, message: Uint8Array): void {
      options.onSend?.(message, relay);
      hub.send(relay, message);
    }
    function takeUpKeys(): void {
      follow();
      // New keys may end a wait for them.
      machine.tick();
    }

    const machine: ServerMachine = new ServerMachine(
      driver,
      keyring,
      {
        toRelay,
        quiet: (relay, message) => health.heard(relay, message),
        timestamp: () => new Date(),
        asked: () => hub.grantBurst(),
        began(round) {
          hub.grantBurst();
          courier.giveWay();
          if (keyring.linkable(round).length !== linkable.length) follow();
        },
        // A listener runs outside the machine, so that its mistakes cannot stop the server halfway through a step.
        published(result) {
          courier.carryOn();
          health.published(result);
          listeners.forEach((listener) => queueMicrotask(() => listener(result)));
        },
        keysChanged: follow,
      },
      randomInt(2 ** 32),
    );
    shell.atStop(() => machine.close());
    const board = new HealthBoard(machine.results.read({ order: 'newest-first' }));
    const health = new HealthDesk(driver, keyring, board, toRelay);
    const courier: Courier = new Courier(driver, keyring, {
      round: () => machine.latestRound,
      starting: () => machine.status().phase === 'starting',
      keysChanged: takeUpKeys,
      toChild(caller, message) {
        options.onSend?.(message, caller.name);
        hub.reply(caller, message);
      },
      childRefilled: (relay) => machine.relayConnected(relay),
    });
    const hub: Hub = new Hub(driver, shell.log, { listen, connect }, admitted(), {
      message: (caller, payload, handled) =>
        driver.run(() => courier.fromChild(caller, payload) && machine.fromRelay(caller.name, payload), handled),
      connected: (caller) => driver.run(() => courier.childConnected(caller) && machine.relayConnected(caller.name)),
      gone: (identity) => courier.childGone(identity),
    });
    shell.atStop(() => hub.close());
    shell.links = () => hub.links;
    shell.details = () => ({ listenFaults: hub.listenFaults, refill: courier.state() });

    driver.drive(together(machine, courier, driver));
    follow();
    await hub.expect(machine.status().fleet.server);
    driver.run(() => machine.tick());
    shell.onReload = async () => {
      courier.reload();
      follow();
      await hub.listening;
      driver.run(() => machine.tick());
    };

    function status(): ServerStatus {
      const facts = machine.status();
      const relays = facts.fleet.relays.map(({ name }) => ({ name, connected: hub.isConnected(name) }));
      const refill = nextBatch(courier.progress());
      return { ...facts, relays, refill, health: board.report({ ...facts, relays }), counts: { ...driver.counts } };
    }
    shell.health = () => status().health;

    return {
      address: hub.address,
      stopped: shell.stopped,
      stop: () => shell.stop(),
      status,
      parcels: {
        state: () => courier.state(),
        receive: (parcel, offset, bytes) =>
          new Promise((resolve) => driver.run(() => courier.depot.receive(parcel, offset, bytes, resolve))),
      },
      results: (query) => machine.results.read(query),
      totals: () => machine.results.totals(),
      onResult(listener) {
        listeners.add(listener);
        return () => void listeners.delete(listener);
      },
      openRound: ({ time, signal } = {}) =>
        new Promise((resolve, reject) => {
          if (time !== undefined && !(time instanceof Date && Number.isFinite(time.getTime()))) {
            return reject(new HushsumError("A round's time must be a valid Date.", 'bad-argument'));
          }
          signal?.throwIfAborted();
          const withdraw = (): void => (machine.withdraw(request) ? reject(signal?.reason as Error) : undefined);
          const settled = (outcome: RoundResult | HushsumError): void => {
            signal?.removeEventListener('abort', withdraw);
            if (outcome instanceof HushsumError) reject(shell.failure ?? outcome);
            else resolve(outcome);
          };
          const request = { time, settled };
          signal?.addEventListener('abort', withdraw);
          driver.run(() => machine.request(request));
          if (!shell.running)
            settled(new HushsumError('The server has stopped. Start it again to open a round.', 'stopped'));
        }),
    };
  });
}
