// The production dealer and couriers under virtual time, on disks that lose power. No rounds run; `round` stands for them.
import { Chance } from '../../firmware-sim/chance.js';
import { VirtualClock } from '../../firmware-sim/virtual/clock.js';
import { silentLogger } from '../../platform/node/log.js';
import { defineFleet } from '../../protocol/fleet/fleet-file.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { buildWithout, type Cut } from '../support/cut-guard.js';

export const HALT = new Error('the power is cut');

export const filesOf = (disk, folder = ''): string[] =>
  disk.list(folder).flatMap((name) => {
    const path = folder ? `${folder}/${name}` : name;
    return disk.visibleBytes(path) ? [path] : filesOf(disk, path);
  });

export const contentsOf = (disk) =>
  Object.fromEntries(filesOf(disk).map((path) => [path, disk.visibleBytes(path).toString('latin1')]));

export const RELAYS = ['a', 'b', 'c'].map((name) => ({ name, devices: [`${name}1`, `${name}2`] }));

/** Nodes go by their names, and `server`. */
export async function postOffice(input = {}, options: { cuts?: Cut[]; smallPieces?: boolean } = {}) {
  const { load } = buildWithout(...(options.cuts ?? []));
  const code = Object.assign(
    {},
    ...[
      'firmware-sim/memory-disk',
      'platform/node/driver',
      'platform/keys/keyring',
      'platform/parcels/courier',
      'dealer/deal/batch-plan',
      'dealer/deal/deal',
    ].map((path) => load(`${path}.js`)),
    ...['dealer-folder', 'recipients', 'shipment'].map((name) => load(`dealer/refill/${name}.js`)),
  );
  const clock = new VirtualClock(100_000);
  const nodes = new Map();
  let settings = {
    collusion: 1,
    minDevices: 3,
    period: '1m',
    relays: RELAYS,
    channels: { v: { type: 'number', min: 0, max: 9, step: 1 } },
    ...input,
  };

  function connect(child, parentName: string, fetchOnly = false) {
    const parent = nodes.get(parentName);
    const caller = { identity: `${child.name} ${fetchOnly}`, name: child.name, fetchOnly };
    const [from, to] = [child.process, parent.process];
    const carry = (sender, bytes, deliver) => {
      const message = decodeMessage(bytes);
      const receiver = sender === child ? parent : child;
      office.sent.push({
        from: sender.name,
        to: receiver.name,
        at: clock.now(),
        bytes: Buffer.from(bytes),
        ...message,
      });
      const passed = office.tamper(message, sender.name);
      if (passed)
        clock.after(
          office.delayMs(bytes),
          () => child.process === from && parent.process === to && deliver(Buffer.from(encodeMessage(passed))),
        );
    };
    const line = { send: (bytes) => carry(child, bytes, (copy) => to.run(() => to.courier.fromChild(caller, copy))) };
    to.lines.set(caller.identity, (bytes) => carry(parent, bytes, (copy) => from.events.message(line, copy)));
    if (child.line) from.events.down(child.line);
    from.events.up((child.line = line));
  }

  function boot(node) {
    const fail = (error) => {
      if (error !== HALT) throw error;
    };
    const log = {
      ...silentLogger,
      warn: (text) => node.warnings.push(text),
      error: (text) => node.warnings.push(text),
    };
    const driver = new code.Driver(node.disk, clock, log, fail);
    const process = (node.process = { driver, lines: new Map(), run: (input) => driver.run(input) });
    const awaitSync = (finish) =>
      clock.after(3, () => {
        try {
          finish();
        } catch (error) {
          fail(error);
        }
      });
    node.disk.host = { awaitSync, step: () => node.onStep?.() };
    process.run(() => {
      process.keyring = new code.Keyring(node.disk, node.role);
      process.courier = new code.Courier(driver, process.keyring, {
        round: () => office.round,
        keysChanged: () => undefined,
        toChild: (caller, bytes) => process.lines.get(caller.identity)?.(bytes),
      });
      process.events = process.courier.uplinkEvents(process.run);
      driver.drive(process.courier);
    });
    for (const other of nodes.values()) {
      if ((other === node || other.parent === node.name) && other.process && nodes.get(other.parent)?.process)
        connect(other, other.parent, other.fetchOnly);
    }
  }

  const office = {
    code,
    clock,
    nodes,
    round: 0,
    sent: [],
    dealerDisk: new code.MemoryDisk('dealer'),
    /** Returns the message as it arrives, or nothing if it is lost. */
    tamper: (message, from?: string) => from && message,
    /** How long a message takes to arrive. */
    delayMs: (() => 5) as (bytes: Uint8Array) => number,
    node: (name: string) => nodes.get(name),
    courier: (name: string) => nodes.get(name).process.courier,
    newest: (name: string) => nodes.get(name).process.keyring.newest.batch,
    start: (name: string) => boot(nodes.get(name)),

    /** `seed` cuts the power too. */
    stop(name: string, seed?: number) {
      const node = nodes.get(name);
      node.process?.driver.stop();
      node.process = node.line = undefined;
      if (seed === undefined) node.disk.kill();
      else node.disk.powerCut(new Chance(seed, name));
    },

    pass(ms: number, until = () => false) {
      for (const end = clock.now() + ms; !until() && clock.advance(end););
    },

    plan(dealer, rounds: number, { fromRound, ...changes } = {}) {
      settings = { ...settings, ...changes };
      return code.planBatch(defineFleet(settings), { rounds, after: dealer?.last.manifest, fromRound });
    },

    /** Deals the next batch, and returns its parcels by node in the order of handing over. */
    async deal(rounds: number, { carry, tileSymbols, ...changes } = {}) {
      const dealer = new code.DealerFolder(office.dealerDisk);
      const plan = office.plan(dealer, rounds, changes);
      const out = new code.MemoryDisk('out');
      const { batch } = await dealer.deal(plan, dealer.recipients(plan.fleet, carry), { out, tileSymbols });
      dealer.publish(out);
      const [bundle] = dealer.undelivered;
      const stored = contentsOf(office.dealerDisk);
      const parcels = new Map(
        bundle.stages.flat().map((node) => [node, Buffer.from(stored[`${bundle.folder}/${node}.parcel`], 'latin1')]),
      );
      dealer.delivered(bundle);
      return { batch, parcels, out, stored };
    },

    /** What the server says to one parcel. */
    offer(batch: string, node: string, bytes: Buffer, size = bytes.length) {
      let arrival;
      const { run, courier } = nodes.get('server').process;
      run(() => courier.depot.receive({ batch, node, size }, 0, bytes, (outcome) => (arrival = outcome)));
      office.pass(1000, () => arrival !== undefined);
      return arrival?.reason ?? arrival;
    },

    handOver: ({ batch, parcels }) => [...parcels].map(([node, bytes]) => office.offer(batch, node, bytes)),

    async refill(rounds: number, changes = {}) {
      const dealt = await office.deal(rounds, changes);
      office.handOver(dealt);
      office.pass(10_000);
      return dealt;
    },
  };

  const plan = office.plan(undefined, 10);
  const disks = new Map();
  const folders = (folder, path, mode) =>
    (disks.get(folder) ?? disks.set(folder, new code.MemoryDisk(folder)).get(folder)).open(path, mode);
  const shipment = new code.Shipment(plan, code.recipientsOf(plan.fleet), { folders }, false);
  const { manifest } = await code.dealPlan(plan, {}, shipment);
  code.startDealerFolder(office.dealerDisk, manifest, shipment.finish(), options.smallPieces ?? false);
  const add = (role, name, parent?) => {
    const disk = disks.get(nodeFolder(role, name));
    disk.syncNow();
    boot(nodes.set(name, { role, name, parent, disk, warnings: [] }).get(name));
  };
  add('server', 'server');
  for (const { name, devices } of plan.fleet.relays) {
    add('relay', name, 'server');
    for (const device of devices) add('device', device, name);
  }
  office.pass(1000);
  return office;
}
