// The device's shell: connects its machine to a real folder and to MQTT.
import { Shell, type NodeOptions, type RunningNode } from '../platform/node/shell.js';
import { Courier, together } from '../platform/parcels/courier.js';
import { Uplinks } from '../platform/mqtt/uplinks.js';
import { parseAddress } from '../protocol/wire/address.js';
import type { ChannelSpec, Reading } from '../protocol/channels/index.js';
import { HushsumError } from '../scheme/error.js';
import type { FeedOptions, Ticket } from './feed.js';
import { DeviceMachine, type DevicePorts } from './machine.js';
import type { SensorMessage } from './readings/readings.js';
import type { Receipt } from './receipt.js';
import { stalledMs, watchForStalls } from './stall.js';

export interface AgentOptions extends NodeOptions {
  /** The relay's `host:port`, in place of the address in the keys. */
  connect?: string;
  /**
   * Asked when a round opens and no reading is waiting. Null sits the round out and tells the relay, which then
   * does not wait for this device.
   */
  read?: (round: number) => Reading | null | Promise<Reading | null>;
  /** Told what became of every reading, from `report`, `observe` and `read`. */
  onReceipt?: (receipt: Receipt) => void;
}

export interface Agent extends RunningNode {
  readonly name: string;
  readonly connected: boolean;
  /** Pads for rounds after the last one that this device took part in. */
  readonly roundsLeft: number;
  /**
   * Puts a reading into the open round, or else the next, in place of any that still waits. It waits at most
   * `timeoutMs` for a round: by default one period and one deadline. Rejects only if the agent has stopped.
   */
  report(reading: Reading, options?: { timeoutMs?: number }): Promise<Receipt>;
  /**
   * Merges a sensor's message with the others, channel by channel. From then on each round gets what the channels'
   * `take` and `hold` ask for. Resolves with the receipt of the report that the message went into; there is no need to
   * wait for it. An array in the message must not change until then.
   */
  observe(message: Reading): Promise<Receipt>;
}

/** What the command line needs beyond the library. */
export interface Device extends Agent {
  /** Of every installed batch. */
  readonly channels: ChannelSpec[];
  report(reading: SensorMessage, options?: { timeoutMs?: number }): Promise<Receipt>;
  observe(message: SensorMessage): Promise<Receipt>;
  /** No more messages will come. */
  endMessages(): void;
  /** Resolves once no parcel waits at the relay, or after `timeoutMs`: by default one period and one deadline. */
  fetchParcels(timeoutMs?: number): Promise<void>;
}

/** Runs a device from its folder. It resolves without waiting for the relay, and connects when it can. */
export function startAgent(folder: string, options: AgentOptions = {}): Promise<Agent> {
  return startDevice(folder, options, {});
}

export async function startDevice(folder: string, options: AgentOptions, feed: FeedOptions): Promise<Device> {
  const relay = options.connect === undefined ? undefined : parseAddress(options.connect);
  return Shell.start('device', folder, options, (shell): Device => {
    const { driver, keyring } = shell;
    const { name, topics } = keyring.newest;
    const follow = (): void => uplinks.follow(keyring.batches.map(({ keys }) => keys));
    // The caller's code runs outside the machine, so that its mistakes cannot stop the agent halfway through a step.
    const announce = (receipt: Receipt): void => queueMicrotask(() => options.onReceipt?.(receipt));

    async function readFor(round: number, read: NonNullable<AgentOptions['read']>): Promise<void> {
      let reading: Reading | null = null;
      try {
        reading = await Promise.resolve(round).then(read);
      } catch (error) {
        // Its message might quote the reading.
        const kind = error instanceof Error ? error.name : typeof error;
        driver.notice('warn', 'read-failed', `Sitting out round ${round}: the read function threw (${kind}).`);
      }
      driver.run(() => (reading ? machine.submit(reading, { round, settled: announce }) : machine.pass(round)));
    }

    // A relay offers only batches that have rounds left.
    const courier = new Courier(driver, keyring, { round: () => 0, keysChanged: follow });
    const uplinks = new Uplinks(driver, 'relay', relay, {
      message: (_, payload) => driver.run(() => machine.receive(payload, stalledMs())),
      up: () => driver.run(() => machine.connected()),
      parcels: courier.uplinkEvents((input) => driver.run(input)),
    });
    const ports: DevicePorts = {
      send(batch, message) {
        options.onSend?.(message);
        uplinks.publish(batch, topics.up, message);
      },
      wanted: (round) => void (options.read && readFor(round, options.read)),
      keysChanged: follow,
      reported: announce,
    };
    const machine = new DeviceMachine(driver, keyring, ports, feed);
    watchForStalls();
    shell.atStop(() => machine.close());
    shell.atStop(() => uplinks.close());
    shell.onReload = () => {
      courier.reload();
      driver.run(follow);
    };
    shell.links = () => uplinks.states;
    shell.details = () => ({ sensorQuiet: machine.sensorQuiet });
    driver.drive(together(machine, courier, driver));
    follow();

    const ended = (): Error =>
      shell.failure ?? new HushsumError('The agent has stopped. Start it again to report.', 'stopped');
    const receipts = new WeakMap<Ticket, Promise<Receipt>>();

    function receiptOf(ticket: Ticket | undefined): Promise<Receipt> {
      const promise = new Promise<Receipt>((resolve, reject) => {
        if (!ticket || !shell.running) return reject(ended());
        ticket.settled = (receipt) => (shell.failure ? reject(shell.failure) : resolve(receipt));
        if (ticket.receipt) resolve(ticket.receipt);
      });
      // A caller may well ignore it, and `stopped` tells of a failure.
      promise.catch(() => undefined);
      if (ticket) receipts.set(ticket, promise);
      return promise;
    }

    return {
      name,
      get channels() {
        return keyring.batches.flatMap(({ keys }) => keys.layout.channels);
      },
      observe(message) {
        let ticket = undefined as Ticket | undefined;
        driver.run(() => (ticket = machine.observe(message)));
        return (ticket && receipts.get(ticket)) ?? receiptOf(ticket);
      },
      endMessages: () => driver.run(() => machine.endMessages()),
      fetchParcels: (timeoutMs = (keyring.newest.periodMs ?? 0) + keyring.newest.deadlineMs) =>
        new Promise((resolve) => {
          // The links keep the process alive for as long as the agent runs.
          setTimeout(resolve, Math.min(timeoutMs, 2 ** 31 - 1)).unref();
          shell.stopped.then(resolve, () => resolve());
          driver.run(() => courier.whenSettled(resolve));
        }),
      get connected() {
        return uplinks.connected;
      },
      get roundsLeft() {
        return machine.roundsLeft;
      },
      stopped: shell.stopped,
      stop: () => shell.stop(),
      report: (reading, { timeoutMs } = {}) =>
        new Promise((resolve, reject) => {
          if (timeoutMs !== undefined && !(timeoutMs >= 0)) {
            return reject(new HushsumError('timeoutMs must be a number of milliseconds, 0 or more.', 'bad-argument'));
          }
          const settled = (receipt: Receipt): void => {
            if (shell.failure) return reject(shell.failure);
            announce(receipt);
            resolve(receipt);
          };
          driver.run(() => machine.submit(reading, { maxAgeMs: timeoutMs, askNext: feed.askNext ?? true, settled }));
          if (!shell.running) reject(ended());
        }),
    };
  });
}
