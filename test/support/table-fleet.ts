import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { provision } from '../../dealer/provision.js';
import { makeVersion1 } from '../../firmware-sim/version-1.js';
import { Driver, type Clock } from '../../platform/node/driver.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { KeyFile, keyFileShape } from '../../platform/keys/key-file.js';
import { identifyNode, Keyring } from '../../platform/keys/keyring.js';
import type { FleetInput } from '../../protocol/fleet/fleet-file.js';
import { decodeMessage, encodeMessage, type Message } from '../../protocol/wire/messages.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { batchFiles, type RelayKeys } from '../../protocol/batch/node-keys.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { RelayMachine } from '../../relay/machine.js';
import { ServerMachine } from '../../server/machine.js';
import { DeviceMachine, type Receipt } from '../../user-agent/machine.js';
import { dealFleet, scratchFolder, testFleet } from './processes.js';

export interface Letter {
  from: string;
  to: string;
  message: Message;
  bytes: Uint8Array;
}

/** A real folder whose syncs end when the table says so. */
class HeldDisk extends FolderDisk {
  held?: () => void;
  stalled = false;

  override sync(done: () => void) {
    this.held = () => {
      this.syncNow();
      done();
    };
  }
}

type Machine = DeviceMachine | RelayMachine | ServerMachine;

/** The production machines with time, syncs and every message under the test's hand. */
export async function tableFleet(input: Partial<FleetInput> = {}, rounds = 60, version = 2) {
  const dealt = await dealFleet(input, rounds);
  if (version === 1) makeVersion1(dealt.out);
  let manifest = join(dealt.out, 'manifest.json');
  const relayOf = new Map(dealt.fleet.relays.flatMap(({ name, devices }) => devices.map((device) => [device, name])));
  const roleOf = (name: string) => (name === 'server' ? 'server' : relayOf.has(name) ? 'device' : 'relay');
  const nodes = new Map<string, { machine: Machine; driver: Driver; disk: HeldDisk; keyring: Keyring }>();
  const calls = new Set<{ at: number; call: () => void }>();
  const post: Letter[] = [];
  let now = 0;
  let nonce = 0;
  const clock: Clock = {
    now: () => now,
    after(delay, call) {
      const entry = { at: now + delay, call };
      calls.add(entry);
      return () => calls.delete(entry);
    },
    soon: (call) => void clock.after(0, call),
  };
  const send = (from: string, to: string, bytes: Uint8Array) => {
    const letter = { from, to, bytes: Uint8Array.from(bytes), message: decodeMessage(Uint8Array.from(bytes))! };
    table.letters.push(letter);
    post.push(letter);
  };

  const table = {
    ...dealt,
    letters: [] as Letter[],
    results: [] as RoundResult[],
    logs: [] as string[],
    /** What the server's wall clock is ahead of the table's time. */
    clockMs: 0,
    /** Gives a device its value whenever a round wants one. */
    read: undefined as ((device: string, round: number) => unknown) | undefined,

    prime: JSON.parse(readFileSync(manifest, 'utf8')).prime as number,

    get now() {
      return now;
    },

    get server() {
      return nodes.get('server')!.machine as ServerMachine;
    },

    relay: (name: string) => nodes.get(name)!.machine as RelayMachine,

    /** Return false to lose a letter. It may also be altered. */
    carry: ((): boolean => true) as (letter: Letter) => boolean,

    start(name: string) {
      const disk = new HeldDisk(dealt.folder(roleOf(name), name), { durable: false });
      const note = (text: string) => void table.logs.push(`${name}: ${text}`);
      const driver = new Driver(disk, clock, { debug: note, info: note, warn: note, error: note }, (error) => {
        throw error;
      });
      const keyring = new Keyring(disk, roleOf(name)) as never;
      const ignore = () => undefined;
      const ports = {
        send: (_: string, bytes: Uint8Array) => send(name, relayOf.get(name)!, bytes),
        toServer: (_: string, bytes: Uint8Array) => send(name, 'server', bytes),
        toDevice: (to: string, bytes: Uint8Array) => send(name, to, bytes),
        toRelay: (to: string, bytes: Uint8Array) => send(name, to, bytes),
        published: (result: RoundResult) => void table.results.push(result),
        timestamp: () => new Date(now + table.clockMs),
        isShutOut: () => false,
        wanted: (round: number) =>
          table.read && clock.soon(() => nodes.has(name) && table.submit(name, { value: table.read!(name, round) }, 1)),
        began: ignore,
        keysChanged: ignore,
      };
      const Role = { device: DeviceMachine, relay: RelayMachine, server: ServerMachine }[roleOf(name)];
      const machine = new Role(driver, keyring, ports, nonce++);
      nodes.set(name, { machine, driver, disk, keyring });
      driver.drive(machine);
    },

    kill(name: string) {
      const node = nodes.get(name);
      nodes.delete(name);
      node?.driver.stop();
      node?.machine.close();
      node?.keyring.close();
    },

    restart(name: string) {
      table.kill(name);
      table.start(name);
    },

    /** Copies the server's folder, and returns a function that puts the copy back and starts it. */
    backUp() {
      const [folder, copy] = [dealt.folder('server'), join(scratchFolder(), 'copy')];
      cpSync(folder, copy, { recursive: true });
      return () => {
        table.kill('server');
        rmSync(folder, { recursive: true });
        cpSync(copy, folder, { recursive: true });
        table.start('server');
      };
    },

    /** Deals the next batch and installs it in all but `missing`. Returns a function that installs it in one node. */
    async refill(changes: Partial<FleetInput>, options: { rounds: number; fromRound?: number }, missing = []) {
      const [fleet, out] = [await testFleet({ ...input, ...changes }), join(scratchFolder(), 'keys')];
      await provision(fleet, { ...options, out, after: manifest, durable: false });
      manifest = join(out, 'manifest.json');
      for (const { name, devices } of fleet.relays) for (const device of devices) relayOf.set(device, name);
      const install = (name: string) => {
        const folder = dealt.folder(roleOf(name), name);
        const [isNew, node] = [!existsSync(folder), nodes.get(name)];
        cpSync(join(out, nodeFolder(roleOf(name), name)), folder, { recursive: true });
        if (isNew) table.start(name);
        node?.keyring.refresh();
        node?.driver.run(() => node.machine.tick());
      };
      for (const name of [...fleet.relays.flatMap(({ name, devices }) => [name, ...devices]), 'server'])
        if (!missing.includes(name)) install(name);
      return install;
    },

    stallDisk(name: string, stalled = true) {
      nodes.get(name)!.disk.stalled = stalled;
    },

    /** Delivers a message as if `from` had sent it, and returns what `to` sent in consequence. */
    inject(from: string, to: string, message: object, waitMs = 0) {
      const before = table.letters.length;
      deliver({ from, to, bytes: encodeMessage({ batch: dealt.batch, ...message } as Message) });
      table.run(waitMs);
      return table.letters.slice(before).filter((letter) => letter.from === to);
    },

    submit(device: string, reading: Record<string, unknown>, maxAgeMs?: number) {
      const receipt: Partial<Receipt> = {};
      const { driver, machine } = nodes.get(device)!;
      driver.run(() =>
        (machine as DeviceMachine).submit(reading, { maxAgeMs, settled: (r) => Object.assign(receipt, r) }),
      );
      return receipt;
    },

    observe(device: string, message: Record<string, unknown>) {
      const { driver, machine } = nodes.get(device)!;
      driver.run(() => (machine as DeviceMachine).observe(message));
    },

    /** Gives these devices a `value`, asks for a round, and runs until nothing more happens without waiting. */
    open(values: Record<string, unknown> = {}) {
      for (const [device, value] of Object.entries(values)) table.submit(device, { value }, 1000);
      const { driver, machine } = nodes.get('server')!;
      driver.run(() => (machine as ServerMachine).request({ settled: () => undefined }));
      table.run();
    },

    run(ms = 0) {
      for (const end = now + ms; ;) {
        const letter = post.shift();
        const disk = [...nodes.values()].find((node) => node.disk.held && !node.disk.stalled)?.disk;
        const due = [...calls].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at)[0];
        if (letter) {
          if (table.carry(letter)) deliver(letter);
        } else if (disk) {
          const { held } = disk;
          disk.held = undefined;
          held!();
        } else if (due) {
          calls.delete(due);
          now = Math.max(now, due.at);
          due.call();
        } else {
          now = end;
          return;
        }
      }
    },

    sent(from: string, type: Message['type']) {
      return table.letters.filter((letter) => letter.from === from && letter.message.type === type);
    },

    keyState(name: string, round: number, file: 'pads' | 'shares' = 'pads') {
      const disk = new FolderDisk(dealt.folder(roleOf(name), name));
      const keys = identifyNode(disk) as RelayKeys;
      const keyFile = new KeyFile(disk, batchFiles(keys.batch)[file], keyFileShape(keys, file), 'read');
      try {
        return keyFile.check(round);
      } finally {
        keyFile.close();
      }
    },
  };

  function deliver({ from, to, bytes }: Omit<Letter, 'message'>) {
    const { driver, machine } = nodes.get(to) ?? {};
    driver?.run(() => {
      if (machine instanceof DeviceMachine) machine.receive(bytes);
      else if (machine instanceof ServerMachine) machine.fromRelay(from, bytes);
      else if (from === 'server') machine!.fromServer(bytes);
      else machine!.fromDevice(from, bytes);
    });
  }

  for (const name of ['server', ...dealt.fleet.relays.map((relay) => relay.name), ...dealt.devices]) table.start(name);
  onTestFinished(() => [...nodes.keys()].forEach(table.kill));
  table.run();
  return table;
}

export function verdicts(letters: Letter[]) {
  return letters.flatMap(({ message }) => (message.type === 'verdict' ? [verdictOf(message.verdict)] : []));
}

export function distinct(letters: Letter[]) {
  return new Set(letters.map(({ bytes }) => Buffer.from(bytes).toString('hex'))).size;
}

export const EVERYONE = { 'a-1': 1, 'a-2': 2, 'b-1': 4, 'b-2': 8, 'c-1': 16, 'c-2': 32 };
