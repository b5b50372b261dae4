// The relay's shell: connects its machines to a real folder, a broker for its devices and a link to the server.
import { Courier, together } from '../platform/parcels/courier.js';
import { Bindings } from '../platform/mqtt/bindings.js';
import { brokerRules, type BrokerRules } from '../platform/mqtt/broker-rules.js';
import { Broker } from '../platform/mqtt/broker.js';
import { Shell, type NodeOptions, type RunningNode } from '../platform/node/shell.js';
import { Uplinks } from '../platform/mqtt/uplinks.js';
import { parseAddress } from '../protocol/wire/address.js';
import { linkIdentity, topic } from '../protocol/wire/names.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { DeviceLinks } from './device-links.js';
import type { RelayHealth } from './health.js';
import { invariant } from '../scheme/error.js';
import { RelayMachine } from './machine.js';
import { readRevocations, withLaterBatches } from './revocations.js';

export interface RelayOptions extends NodeOptions {
  /** The `host:port` to listen on for devices, in place of the one in the keys. Port 0 takes any free one. */
  listen?: string;
  /** The server's `host:port`, in place of the address in the keys. */
  connect?: string;
  /**
   * Also lets in devices whose TLS has no forward secrecy, as in cellular modems. Whoever gets such a device's link key
   * can then read its recorded traffic, and with its pads its readings. Default false.
   */
  plainPsk?: boolean;
  /** @internal Shown every message from a device, as the relay sees it. */
  tap?: (device: string, message: Uint8Array) => void;
}

export interface RelayStatus {
  name: string;
  devices: number;
  connectedDevices: number;
  parentConnected: boolean;
  /** The round that takes reports now. */
  round: number | null;
  roundsLeft: number;
  health: RelayHealth;
  /** How often each kind of event has happened since the start. */
  counts: Record<string, number>;
}

export interface Relay extends RunningNode {
  /** Where it listens, with the real port. */
  readonly address: string;
  status(): RelayStatus;
}

/** Runs a relay from its folder. It resolves once it listens, and connects to the server when it can. */
export async function startRelay(folder: string, options: RelayOptions = {}): Promise<Relay> {
  const listen = options.listen === undefined ? undefined : parseAddress(options.listen);
  const server = options.connect === undefined ? undefined : parseAddress(options.connect);
  return Shell.start('relay', folder, options, async (shell): Promise<Relay> => {
    const { driver, keyring, disk } = shell;
    const { name, fleet } = keyring.newest;
    const up = topic(fleet, 'relay', name, 'up');
    const installed = (): RelayKeys[] => keyring.batches.map(({ keys }) => keys);
    let listed = readRevocations(disk);
    let revoked = listed;
    let linkable: RelayKeys[] = [];
    let listening = Promise.resolve();
    // The machine may seal a round that it finds on disk before there is a broker.
    let isConnected: (device: string) => boolean = () => false;
    const links = new DeviceLinks(
      () => driver.now(),
      (device) => isConnected(device),
    );

    function rules(): BrokerRules {
      linkable = keyring.linkable(machine.latestRound);
      revoked = withLaterBatches(listed, courier.lists);
      const callers = options.plainPsk ? 'modems' : 'firmware';
      return { ...brokerRules(linkable, 0, revoked, courier.fetchKeys), callers };
    }
    function follow(): void {
      const current = rules();
      broker.setRules(current);
      links.admit(current.admissions.keys());
      uplinks.follow(linkable);
      listening = bindings.follow(installed().map(({ address }) => address));
    }
    function takeUpKeys(): void {
      follow();
      // New keys may end a wait for them.
      machine.tick();
    }

    const machine: RelayMachine = new RelayMachine(driver, keyring, {
      toDevice(device, message) {
        options.onSend?.(message, device);
        broker.send(device, message);
      },
      toServer(batch, message) {
        options.onSend?.(message);
        uplinks.publish(batch, up, message);
      },
      isShutOut: (device, batch) => revoked.size > 0 && revoked.has(linkIdentity('device', device, batch)),
      linkOf(device, batch) {
        const sign = links.signOf(device, batch);
        return sign === 'other-key' && courier.hasTaken(device, batch) ? 'no-reading' : sign;
      },
      began() {
        broker.grantBurst();
        courier.giveWay();
        if (keyring.linkable(machine.latestRound).length !== linkable.length) follow();
      },
      ended: () => courier.carryOn(),
      keysChanged: follow,
    });
    shell.atStop(() => machine.close());
    shell.atStop(() => (shell.failure ? undefined : machine.eraseSpent()));
    const courier: Courier = new Courier(driver, keyring, {
      round: () => machine.latestRound,
      keysChanged: takeUpKeys,
      toChild(caller, message) {
        options.onSend?.(message, caller.name);
        broker.reply(caller, message);
      },
      childRefilled: (device) => machine.deviceConnected(device),
    });
    const uplinks = new Uplinks(driver, 'server', server, {
      message: (_, payload) => driver.run(() => machine.fromServer(payload)),
      up: () => driver.run(() => machine.serverConnected()),
      parcels: courier.uplinkEvents((input) => driver.run(input)),
    });
    const broker: Broker = new Broker(driver, rules(), {
      message(device, payload, handled, caller) {
        options.tap?.(device, payload);
        driver.run(() => courier.fromChild(caller, payload) && machine.fromDevice(device, payload), handled);
      },
      subscribed(device, caller) {
        links.subscribed(caller);
        driver.run(() => courier.childConnected(caller) && machine.deviceConnected(device));
      },
      gone(identity) {
        links.gone(identity);
        courier.childGone(identity);
      },
      turnedAway: (identity, known) => links.turnedAway(identity, known),
    });
    isConnected = (device) => broker.isConnected(device);
    const bindings = new Bindings(broker, listen, shell.log);
    shell.atStop(() => broker.close());
    shell.atStop(() => bindings.close());
    shell.atStop(() => uplinks.close());
    shell.health = () => machine.health(Date.now());
    shell.links = () => uplinks.states;
    shell.details = () => ({ listenFaults: bindings.faults });
    const upcoming = (): RelayKeys => keyring.forRound(machine.latestRound + 1)?.keys ?? keyring.newest;

    driver.drive(together(machine, courier, driver));
    follow();
    await bindings.expect(upcoming().address);
    invariant(bindings.address !== null, 'a relay that has started listens');
    shell.onReload = async () => {
      listed = readRevocations(disk);
      try {
        courier.reload();
      } finally {
        // A revocation takes effect whatever else is wrong with the folder.
        driver.run(takeUpKeys);
      }
      await listening;
    };

    return {
      address: bindings.address,
      stopped: shell.stopped,
      stop: () => shell.stop(),
      status: () => ({
        name,
        devices: upcoming().members.length,
        connectedDevices: broker.connectedNodes,
        parentConnected: uplinks.connected,
        round: machine.openRound,
        roundsLeft: keyring.roundsAfter(machine.latestRound),
        health: machine.health(Date.now()),
        counts: { ...driver.counts },
      }),
    };
  });
}
