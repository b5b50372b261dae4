// @ts-check
// All of the example's use of hushsum: a server, three relays and twelve agents, over MQTT and TLS on loopback.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startAgent } from 'hushsum/agent';
import { defineFleet, nodeFolder, provision } from 'hushsum/dealer';
import { startRelay } from 'hushsum/relay';
import { startServer } from 'hushsum/server';
import { UPDATE_BOUND } from './model.js';

/** @typedef {import('./model.js').Update} Update */
/** @typedef {{ stop(): Promise<void> }} Running */
/**
 * One round. A device with no entry in `updates` says that it sits out. Those in `offline` say nothing at all.
 * @typedef {(updates: Map<string, Update>, offline: string[]) => Promise<import('hushsum/server').RoundResult>} RunRound
 */

const RELAYS = ['north', 'south', 'east'].map((name) => ({ name, devices: [1, 2, 3, 4].map((n) => `${name}-${n}`) }));
export const DEVICES = RELAYS.flatMap(({ devices }) => devices);

// 12 devices × 16,384 steps × 10,000 rows is below 2^31, so an element takes one symbol.
const STEP = 2 ** -13;
const MAX_WEIGHT = 10_000;
const ANY_PORT = '127.0.0.1:0';

/** @param {number} length */
function fleetFor(length) {
  const range = { min: -UPDATE_BOUND, max: UPDATE_BOUND, step: STEP };
  return defineFleet({
    name: 'learning',
    collusion: 2,
    period: 'on-request',
    deadline: `${2000 + Math.floor(length / 10)}ms`,
    relays: RELAYS,
    channels: { update: { type: 'vector', length, ...range, weighted: true, maxWeight: MAX_WEIGHT } },
  });
}

/**
 * Deals throwaway keys, starts every node, and clears up after `train`.
 * @template T
 * @param {{ length: number, rounds: number, signal: AbortSignal }} settings
 * @param {(runRound: RunRound) => Promise<T>} train
 */
export async function withFederation({ length, rounds, signal }, train) {
  const root = await mkdtemp(join(tmpdir(), 'hushsum-learning-'));
  const out = join(root, 'keys');
  /** @type {Running[]} */
  const hubs = [];
  /** @type {Map<string, Running>} */
  const agents = new Map();
  /** @type {Map<string, string>} */
  const relayOf = new Map();
  /** @type {Map<string, Update>} */
  let updates = new Map();

  /** Every device runs, but for those in `offline`. @param {string[]} offline */
  async function power(offline) {
    for (const [device, connect] of relayOf) {
      if (offline.includes(device)) {
        await agents.get(device)?.stop();
        agents.delete(device);
      } else if (!agents.has(device)) {
        const read = () => (updates.has(device) ? { update: updates.get(device) } : null);
        agents.set(device, await startAgent(join(out, nodeFolder('device', device)), { connect, read }));
      }
    }
  }

  try {
    // With spare rounds, no node warns that its keys are running low.
    await provision(fleetFor(length), { rounds: Math.ceil(1.25 * rounds) + 3, out, signal });
    const server = await startServer(join(out, 'server'), { listen: ANY_PORT });
    hubs.push(server);
    for (const { name, devices } of RELAYS) {
      const connect = server.address ?? undefined;
      const relay = await startRelay(join(out, nodeFolder('relay', name)), { listen: ANY_PORT, connect });
      hubs.push(relay);
      for (const device of devices) relayOf.set(device, relay.address);
    }
    return await train(async (ready, offline) => {
      updates = ready;
      await power(offline);
      return server.openRound({ signal });
    });
  } finally {
    for (const node of [...agents.values(), ...hubs.reverse()]) await node.stop();
    await rm(root, { recursive: true, force: true });
  }
}
