// Holds the simulator's figures for data against what the kernel counts on real sockets.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { LoopbackFleet } from '../../firmware-sim/loopback/fleet.js';
import { CONNECTION_BYTES, messageBytes, PING_BYTES } from '../../firmware-sim/wire-cost.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { topic } from '../../protocol/wire/names.js';
import { findProgram } from '../support/needs.js';

const SS = findProgram('ss');
/** IPv4 and TCP with timestamps. */
const HEADER_BYTES = 52;
const LINKS = { device: 30, relay: 3 };

test.skipIf(!SS)('a connection, a round and a ping cost what the simulator says', async () => {
  const fleet = uniformFleet({ relays: 3, devices: 10, collusion: 1, period: 'on-request' });
  const modelled = { device: 0, relay: 0 };
  const isLinked = (relay) =>
    loopback.server.running?.status().relays.some(({ name, connected }) => name === relay && connected);
  const loopback = new LoopbackFleet(fleet, {
    rounds: 10,
    read: () => ({ value: 1 }),
    onSend({ role, name }, message, to) {
      // The server calls its relays from its start, and what it says before they connect goes nowhere.
      if (role === 'server' && !isLinked(to)) return;
      const hop = role === 'device' || (role === 'relay' && to) ? 'device' : 'relay';
      modelled[hop] += messageBytes(message.length, topic(fleet.name, hop, to ?? name, 'down').length);
    },
  });
  await loopback.start();
  onTestFinished(() => loopback.stop());

  const counted = (hop) => {
    const parents = loopback.members.filter(({ role }) => role === (hop === 'device' ? 'relay' : 'server'));
    const filter = parents.map(({ port }) => `dst 127.0.0.1:${port}`).join(' or ');
    const text = execFileSync(SS, ['-tinH', `( ${filter} )`], { encoding: 'utf8' });
    const total = (names) =>
      [...text.matchAll(RegExp(`\\b(?:${names}):(\\d+)`, 'g'))].reduce((sum, [, n]) => sum + +n, 0);
    return total('bytes_sent|bytes_received') + HEADER_BYTES * total('segs_in|segs_out');
  };
  const before = { device: 0, relay: 0 };
  const compare = (what, perLink, margin) => {
    for (const hop of ['device', 'relay']) {
      const ratio = (counted(hop) - before[hop]) / (modelled[hop] + LINKS[hop] * perLink);
      expect(Math.abs(ratio - 1), `${what} on a ${hop}'s link: ${ratio}`).toBeLessThan(margin);
      [before[hop], modelled[hop]] = [counted(hop), 0];
    }
  };

  await loopback.connected(() => loopback.server.running.status().phase !== 'starting');
  await sleep(500);
  compare('connecting', CONNECTION_BYTES, 0.2);
  for (let round = 1; round <= 5; round++) await loopback.server.running.openRound().then(() => sleep(700));
  compare('rounds', 0, 0.2);
  await sleep(31_000);
  // The first ping also carries the acknowledgement that was held back.
  compare('a ping', PING_BYTES, 0.35);
});
