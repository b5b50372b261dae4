import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import type { Message } from '../../protocol/wire/messages.js';
import { batchFiles } from '../../protocol/batch/node-keys.js';
import { readRound } from '../../relay/store/inspect.js';
import { ResultLog } from '../../server/results/result-log.js';
import { call } from '../support/http-client.js';
import { dealFleet, freePort, Hushsum, until } from '../support/processes.js';
import { keysOf, VALUE } from '../wire/known-fleet.js';
import { seededDraws } from './seeded-draws.js';
import { Transcript, wiretap } from './wiretap.js';

/** The seed fixes who is killed after which message. The scheduler decides the rest. */
const SEED = process.env.HUSHSUM_KILL_SEED ?? '1';
const KILLS = Number(process.env.HUSHSUM_KILLS ?? 9);

/** The messages on a node's links after which it may be killed: its writes lie between them. */
const MOMENTS = {
  device: ['report', 'open', 'verdict', 'report'],
  relay: ['sum', 'verdict', 'answer', 'report', 'headedRoster', 'open', 'opened'],
  server: ['headedRoster', 'answerProgress', 'sum', 'open', 'answer'],
};
const ROLES = ['device', 'relay', 'server'] as const;

const timeout = 60_000 + KILLS * 10_000;

test(
  'SIGKILL at any step reuses no pad, loses no accepted report or result, and spoils no sum',
  async () => {
    const draw = seededDraws(SEED);
    const relays = [2, 1, 1].map((devices, index) => ({ name: 'abc'[index], devices }));
    const dealt = await dealFleet({ relays, channels: { value: VALUE }, deadline: '10s', grace: '5s' }, 3 * KILLS + 10);
    const { devices, folder } = dealt;
    const names = { device: devices, relay: ['a', 'b', 'c'], server: ['server'] };
    const relayOf = (name: string) => name.split('-')[0];
    const { prime, symbols, firstRound } = keysOf(dealt, 'server');
    const padsOf = (device) => readFileSync(join(folder('device', device), batchFiles(dealt.batch).pads));
    const pads = Object.fromEntries(devices.map((device) => [device, padsOf(device)]));
    const padOffset = (round) => KEY_HEADER_BYTES + (round - firstRound) * (4 * symbols + 4);

    const transcript = new Transcript();
    const { said, accepted, repeats } = transcript;
    let trap: ((child: string, message: Message) => boolean) | undefined;
    function see(child: string, message: Message) {
      transcript.note(child, message);
      return trap?.(child, message) ?? true;
    }

    const http = `127.0.0.1:${await freePort()}`;
    const commands: Record<string, string[]> = { server: ['server', folder('server'), '--json', '--http', http] };
    for (const role of ['relay', 'device'] as const) {
      for (const name of names[role]) {
        const tap = await wiretap(keysOf(dealt, role, name).parent, (message) => see(name, message));
        commands[name] = [role === 'relay' ? 'relay' : 'agent', folder(role, name), '--connect', tap];
      }
    }
    const running: Record<string, Hushsum> = {};
    const lives: { name: string; process: Hushsum }[] = [];
    const start = (name: string) => lives.push({ name, process: (running[name] = new Hushsum(commands[name])) });
    Object.keys(commands).forEach(start);

    // Every reading is new, so a pad that is used again cannot hide behind an equal value.
    const fed: string[] = [];
    const feeding = setInterval(() => {
      for (const device of devices) running[device].child.stdin!.write(`{"value":${fed.push(device) - 1}}\n`);
    }, 40);
    onTestFinished(() => clearInterval(feeding));

    /** Null if the server dies first. */
    async function requestRound() {
      await until('the server', () => call(`http://${http}/api/status`).catch(() => null));
      return (await call(`http://${http}/api/rounds`, {}, 'POST').catch(() => null))?.json() ?? null;
    }
    const answered = [await requestRound()];
    /** Relays keep only their last few rounds, so this runs as the rounds go by. */
    const checked = new Set<string>();
    function checkSealedSets() {
      for (const [key, { device, round }] of accepted) {
        const sealed = readRound(new FolderDisk(folder('relay', relayOf(device))), round)?.sealed;
        if (!sealed) continue;
        expect(sealed[Number(device.at(-1)) - 1], `${key} was accepted`).toBe(1);
        checked.add(key);
      }
    }

    for (let kill = 0; kill < KILLS; kill++) {
      const [role, turn] = [ROLES[kill % ROLES.length], Math.floor(kill / ROLES.length)];
      const moment = MOMENTS[role][turn % MOMENTS[role].length];
      // Relay a dies with one report accepted and the other held back, so that only its disk knows of the first.
      const halfway = role === 'relay' && moment === 'verdict';
      const victim = halfway ? 'a' : names[role][draw(names[role].length)];
      // Each role's first kill is the sharpest: what it has just said was overheard, but never arrived.
      const [delayMs, lost] = turn === 0 ? [0, true] : [draw(2) * draw(6), draw(2) === 0];
      const againAfterMs = draw(6) === 0 ? 100 + draw(600) : null;
      const concerns = (child) =>
        role === 'server' ? names.relay.includes(child) : child === victim || relayOf(child) === victim;
      const floor = Math.max(...answered.map((result) => result?.round ?? 0));
      let killed: Promise<unknown> | undefined;
      trap = (child, { type, round }) => {
        if (halfway && child === 'a-2' && round > floor && type === 'report') return false;
        if (type !== moment || round <= floor || !concerns(child)) return true;
        trap = undefined;
        killed = (async () => {
          if (delayMs > 0) await sleep(delayMs);
          await running[victim].kill('SIGKILL');
          start(victim);
          if (againAfterMs === null) return;
          // Once more, somewhere in its start or its recovery.
          await sleep(againAfterMs);
          await running[victim].kill('SIGKILL');
          start(victim);
        })();
        return halfway || !lost;
      };
      for (let tries = 0; !killed && tries < 3; tries++) answered.push(await requestRound());
      expect(killed, `the ${moment} that kills ${victim}`).toBeDefined();
      await killed;
      checkSealedSets();
    }
    answered.push(await requestRound(), await requestRound());
    expect(answered.at(-1).status).toBe('complete');
    checkSealedSets();
    for (const ending of await Promise.all(lives.map(({ process }) => process.kill('SIGKILL'))))
      expect(ending).toBe('SIGKILL');
    expect(lives.map(({ process }) => process.stderr).join('')).not.toMatch(/ALARM| error |hit a bug/);

    expect([...said].filter(([, contents]) => contents.size > 1)).toEqual([]);
    expect(Math.min(repeats.report, repeats.sum), 'messages sent again after a kill').toBeGreaterThan(0);
    expect([...checked].sort()).toEqual([...accepted.keys()].sort());

    /** The reading under a report, by subtracting the pad as it was dealt. */
    function readingIn(device: string, round: number) {
      const [report] = said.get(`report ${device} ${round}`)!;
      const value =
        (Buffer.from(report, 'hex').readUInt32LE() - pads[device].readUInt32LE(padOffset(round)) + prime) % prime;
      expect(fed[value], `the reading of ${device} in round ${round}`).toBe(device);
      expect(padsOf(device).readUInt32LE(padOffset(round)), 'a spent pad is overwritten').toBe(0);
      return value;
    }
    const stored = [...new ResultLog(new FolderDisk(folder('server')), 'read').read()];
    const printed = lives.flatMap(({ name, process }) => (name === 'server' ? process.lines : []));
    for (const result of [...printed, ...answered.filter(Boolean)]) expect(stored).toContainEqual(result);
    expect(stored.map(({ round }) => round)).toEqual(stored.map((_, index) => firstRound + index));

    const finished = stored.filter(({ status }) => status !== 'failed');
    expect(finished.length).toBeGreaterThanOrEqual(0.9 * stored.length);
    for (const { round, absent, absentRelays, channels } of finished) {
      const counted = devices.filter((device) => !absent.includes(device));
      expect((channels.value as { sum: number }).sum, `round ${round}`).toBe(
        counted.reduce((sum, device) => sum + readingIn(device, round), 0),
      );
      const lost = absent.filter(
        (device) => accepted.has(`${device} ${round}`) && !absentRelays.includes(relayOf(device)),
      );
      expect(lost, `accepted in round ${round} but not counted`).toEqual([]);
    }
  },
  timeout,
);
