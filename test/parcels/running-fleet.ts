// A fleet of real processes that is run as an operator would: a fleet file, the commands, and folders carried by hand.
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { reloadNode } from '../../platform/node/shell.js';
import { freePort, Hushsum, scratchFolder, until } from '../support/processes.js';

const COMMANDS = { server: 'server', relays: 'relay', devices: 'agent' };

/** Device number n reads n² plus the round, so a sum tells who is in it. */
export const valueOf = (device: string, round: number) => Number(device.slice(1)) ** 2 + round;

/** Relays a, b and c with `size` devices each, named d1, d2 and so on. Nodes go by their paths in a dealer's output. */
export async function runningFleet(size: number, rounds: number, more = {}, flags = ['--dealer', 'dealer']) {
  const root = scratchFolder();
  const address = async () => `127.0.0.1:${await freePort()}`;
  const relays = [];
  for (const [index, name] of ['a', 'b', 'c'].entries()) {
    relays.push({
      name,
      address: await address(),
      devices: Array.from({ length: size }, (_, i) => `d${index * size + i + 1}`),
    });
  }
  const channels = { value: { type: 'number', min: 0, max: 100_000, step: 1 } };
  const settings = {
    name: 'street',
    collusion: 1,
    minDevices: 3,
    period: 'on-request',
    deadline: '30s',
    channels,
    relays,
    server: { address: await address() },
    ...more,
  };
  const http = await address();
  const nodes = new Map<string, Hushsum>();

  const fleet = {
    root,
    settings,
    nodes,
    url: `http://${http}`,
    folder: (node: string) => join(root, 'nodes', node),
    devices: (): string[] => settings.relays.flatMap(({ devices }) => devices),
    batches: (node: string) => readdirSync(join(fleet.folder(node), 'batches')),

    async run(...args: string[]) {
      writeFileSync(join(root, 'fleet.yaml'), JSON.stringify(settings));
      const command = new Hushsum(args, { cwd: root });
      return { code: await command.exited, stdout: command.stdout, stderr: command.stderr };
    },

    async refill(...args: string[]) {
      const to = args.includes('--to') || args.includes('--parcels') ? [] : ['--to', fleet.url];
      const outcome = await fleet.run('refill', 'fleet.yaml', '--dealer', 'dealer', ...to, ...args);
      expect(outcome.code, outcome.stdout + outcome.stderr).toBe(0);
      return { ...outcome, batch: /batch ([0-9a-f]{16})/i.exec(outcome.stdout)?.[1] };
    },

    /** Puts a node's folder from `out` on a blank machine. */
    carry(out: string, node: string) {
      rmSync(fleet.folder(node), { recursive: true, force: true });
      mkdirSync(dirname(fleet.folder(node)), { recursive: true });
      renameSync(join(root, out, node), fleet.folder(node));
    },

    async start(...names: string[]) {
      for (const node of names) {
        const args = [COMMANDS[node.split('/')[0]], fleet.folder(node), ...(node === 'server' ? ['--http', http] : [])];
        nodes.set(node, new Hushsum(args));
      }
      for (const node of names) await nodes.get(node).logged(node === 'server' ? /http:/ : /Connected to|No link to/);
    },

    async stop(...names: string[]) {
      for (const node of names) await nodes.get(node).kill('SIGKILL');
      for (const node of names) nodes.delete(node);
    },

    async linked(names = [...nodes.keys()].filter((node) => node !== 'server')) {
      for (const node of names)
        await until(`a link of ${node}`, async () =>
          (await reloadNode(fleet.folder(node)))?.links.some(({ connected }) => connected),
        );
    },

    installed: (node: string, batch: string) =>
      until(`batch ${batch} on ${node}`, () => existsSync(join(fleet.folder(node), 'batches', batch, 'node.json'))),

    status: async () => (await fetch(`${fleet.url}/api/status`)).json(),

    /** Opens a round, which must be number `round` and the exact sum of `devices`. */
    async expectRound(round: number, devices = fleet.devices()) {
      for (const name of devices)
        nodes.get(`devices/${name}`)?.child.stdin.write(`{"value":${valueOf(name, round)}}\n`);
      const result = await (await fetch(`${fleet.url}/api/rounds`, { method: 'POST' })).json();
      expect(result).toMatchObject({
        round,
        channels: {
          value: { count: devices.length, sum: devices.reduce((sum, name) => sum + valueOf(name, round), 0) },
        },
      });
    },
  };

  expect(await fleet.run('provision', 'fleet.yaml', '--rounds', `${rounds}`, '--out', 'keys', ...flags)).toMatchObject({
    code: 0,
  });
  const all = [
    'server',
    ...settings.relays.map(({ name }) => `relays/${name}`),
    ...fleet.devices().map((name) => `devices/${name}`),
  ];
  for (const node of all) fleet.carry('keys', node);
  return { ...fleet, all };
}

export const LONG = { timeout: 240_000 };

export async function startedFleet(...args: Parameters<typeof runningFleet>) {
  const fleet = await runningFleet(...args);
  // In waves, which a busy machine starts within the time allowed.
  for (let first = 0; first < fleet.all.length; first += 5) await fleet.start(...fleet.all.slice(first, first + 5));
  await fleet.linked();
  return fleet;
}

export const everyoneHasIt = (fleet) =>
  until('every node to have the batch', async () => {
    const { refill } = await fleet.status();
    return refill && refill.relays.length + refill.devices.length + refill.unnamedDevices === 0;
  });
