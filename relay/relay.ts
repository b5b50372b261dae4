import { Bindings } from '../platform/mqtt/bindings.js';
import { brokerRules } from '../platform/mqtt/broker-rules.js';
import { Broker, type BrokerRules } from '../platform/mqtt/broker.js';
import { Shell, type NodeOptions, type RunningNode } from '../platform/node/shell.js';
import { Uplinks } from '../platform/mqtt/uplinks.js';
import { parseAddress } from '../protocol/wire/address.js';
import { linkIdentity, topic } from '../protocol/wire/names.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { RelayMachine } from './machine.js';
import { readRevocations } from './revocations.js';

export interface RelayOptions extends NodeOptions {
  /** The `host:port` to listen on for devices, in place of the one in the keys. Port 0 takes any free one. */
  listen?: string;
  /** The server's `host:port`, in place of the address in the keys. */
  connect?: string;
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
    let revoked = readRevocations(disk);
    let linkable: RelayKeys[] = [];

    function rules(): BrokerRules {
      linkable = keyring.linkable(machine.latestRound);
      return brokerRules(linkable, 0, revoked);
    }
    function follow(): void {
      broker.setRules(rules());
      uplinks.follow(linkable);
    }

    const uplinks = new Uplinks(driver, 'server', server, {
      message: (_, payload) => driver.run(() => machine.fromServer(payload)),
      up: () => driver.run(() => machine.serverConnected()),
    });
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
      began() {
        broker.grantBurst();
        if (keyring.linkable(machine.latestRound).length !== linkable.length) follow();
      },
      keysChanged: follow,
    });
    shell.atStop(() => machine.close());
    shell.atStop(() => (shell.failure ? undefined : machine.eraseSpent()));
    const broker: Broker = new Broker(driver, rules(), {
      message(device, payload, handled) {
        options.tap?.(device, payload);
        driver.run(() => machine.fromDevice(device, payload), handled);
      },
      subscribed: (device) => driver.run(() => machine.deviceConnected(device)),
    });
    const bindings = new Bindings(broker, listen, shell.log);
    shell.atStop(() => broker.close());
    shell.atStop(() => uplinks.close());
    shell.links = () => uplinks.states;
    driver.drive(machine);

    async function reload(): Promise<void> {
      revoked = readRevocations(disk);
      await bindings.follow(installed().map(({ address }) => address));
      if (shell.running) follow();
      driver.run(() => machine.tick());
    }
    await reload();
    shell.onReload = reload;

    return {
      address: bindings.address!,
      stopped: shell.stopped,
      stop: () => shell.stop(),
      status: () => ({
        name,
        devices: (keyring.forRound(machine.latestRound + 1)?.keys ?? keyring.newest).members.length,
        connectedDevices: broker.connectedNodes,
        parentConnected: uplinks.connected,
        round: machine.openRound,
        roundsLeft: keyring.roundsAfter(machine.latestRound),
        counts: { ...driver.counts },
      }),
    };
  });
}
