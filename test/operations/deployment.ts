// A fleet on real sockets and real folders, inside the test's process, that can be refilled while it runs.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, lstatSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { provision } from '../../dealer/provision.js';
import { installBatch } from '../../platform/keys/key-install.js';
import { reloadNode } from '../../platform/node/shell.js';
import { testNodes } from '../support/nodes.js';
import { Hushsum, scratchFolder, testFleet, until } from '../support/processes.js';

/** Each device reads its own power of two plus the round, so a sum tells exactly who is in it. */
const WEIGHTS = { a1: 1, a2: 2, b1: 4, b2: 8, c1: 16, c2: 32, d1: 64, d2: 128 };
export const SIX = ['a1', 'a2', 'b1', 'b2', 'c1', 'c2'];

export async function hushsum(...args: string[]) {
  const command = new Hushsum(args);
  return { code: await command.exited, stdout: command.stdout, stderr: command.stderr };
}

export function flipBit(path: string, offset: number) {
  const bytes = readFileSync(path);
  bytes[offset < 0 ? bytes.length + offset : offset] ^= 1;
  writeFileSync(path, bytes);
}

/** Every name in a folder, with each file's time of change and contents. */
export function snapshot(folder: string) {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .sort()
    .map((name) => {
      const [path, stat] = [join(folder, name), lstatSync(join(folder, name))];
      return stat.isFile() ? [name, stat.mtimeMs, createHash('sha256').update(readFileSync(path)).digest('hex')] : name;
    });
}

export function expectSum(result, devices: string[]) {
  expect(result.reason).toBeUndefined();
  const sum = devices.reduce((total, name) => total + WEIGHTS[name] + result.round, 0);
  expect(result.channels.value).toMatchObject({ count: devices.length, sum });
}

/** Nodes go by their paths in a dealer's output: `server`, `relays/a`, `devices/a1`. */
export async function deployment(input = {}, rounds = 50) {
  const root = scratchFolder();
  const relays = ['a', 'b', 'c'].map((name) => ({ name, devices: [`${name}1`, `${name}2`] }));
  const loopback = testNodes({ read: (device, round) => site.reading(device, round) });
  const nodes = loopback.running;
  const batches = [];
  // Long enough that a busy machine never makes a device late. Tests in which one is absent shorten it.
  let settings = { deadline: '20s', minDevices: input.recovery === false ? undefined : 3, relays, ...input };

  const site = {
    root,
    nodes,
    batches,
    folder: (node: string) => join(root, 'nodes', node),
    reading: (device: string, round: number) => ({ value: WEIGHTS[device] + round }),

    /** Deals the next batch. Relays and the server keep their addresses. */
    async deal(rounds: number, { fromRound, after = batches.at(-1), ...changes } = {}) {
      settings = { ...settings, ...changes };
      const text = ({ host, port }) => `${host}:${port}`;
      const known = (name) => after?.fleet.relays.find((relay) => relay.name === name);
      const fleet = await testFleet({
        ...(after && { server: { ...after.fleet.server, address: text(after.fleet.server.address) } }),
        ...settings,
        relays: settings.relays.map((each) =>
          known(each.name) ? { address: text(known(each.name).address), ...each } : each,
        ),
      });
      const out = join(root, `dealt-${batches.length}`);
      const manifest = after ? join(after.out, 'manifest.json') : undefined;
      const { batch } = await provision(fleet, { rounds, out, after: manifest, fromRound, durable: false });
      const members = fleet.relays.flatMap(({ name, devices }) => [
        `relays/${name}`,
        ...devices.map((each) => `devices/${each}`),
      ]);
      batches.push({ id: batch, fleet, out, members: ['server', ...members], folder: (node) => join(out, node) });
      return batches.at(-1);
    },

    /** As an operator would: a copy for a new node, and an installation for one that exists. */
    async handOut(batch, members = batch.members) {
      for (const node of members) {
        if (!existsSync(site.folder(node))) cpSync(batch.folder(node), site.folder(node), { recursive: true });
        else await installBatch(site.folder(node), batch.folder(node));
        expect((await reloadNode(site.folder(node)))?.error).toBeUndefined();
      }
    },

    async start(...names: string[]) {
      for (const node of names) {
        const [kind, name = kind] = node.split('/');
        await loopback.start({ role: kind.replace(/s$/, ''), name }, site.folder(node));
      }
    },

    async stop(...names: string[]) {
      for (const node of names) await nodes.get(node).stop();
      for (const node of names) nodes.delete(node);
    },

    async linked(names = [...nodes.keys()]) {
      for (const node of names) {
        const isUp = async () => (await reloadNode(site.folder(node))).links.every(({ connected }) => connected);
        await until(`the links of ${node}`, isUp);
      }
    },

    async run() {
      await site.start(...batches[0].members);
      await site.linked();
      return site;
    },

    round: () => nodes.get('server').openRound(),

    /** Runs the rounds `from` to `to`, each of which must be the exact sum of `devices`. */
    async expectRounds(from: number, to: number, devices = SIX) {
      for (let round = from; round <= to; round++) {
        const result = await site.round();
        expect(result.round).toBe(round);
        expectSum(result, devices);
      }
    },

    installed: (node: string) => readdirSync(join(site.folder(node), 'batches')).sort(),
  };
  await site.handOut(await site.deal(rounds));
  return site;
}
