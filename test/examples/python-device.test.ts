import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Broker } from '../../platform/mqtt/broker.js';
import { brokerRules } from '../../platform/mqtt/broker-rules.js';
import { silentLogger as log } from '../../platform/node/log.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { startRelay } from '../../relay/index.js';
import { startServer } from '../../server/index.js';
import { examineNode } from '../../status/report.js';
import { startAgent } from '../../user-agent/index.js';
import { needs, pathOf } from '../support/needs.js';
import { dealFleet, until } from '../support/processes.js';

const DEVICE = fileURLToPath(new URL('../../examples/python-device/device.py', import.meta.url));

/** One run, in a process group of its own so that its Mosquitto clients end with it. */
function python(folder, reading, ...flags) {
  const child = spawn(pathOf('python'), ['-B', DEVICE, folder, ...flags], { detached: true });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (text) => (output[stream] += text));
  child.stdin.end(JSON.stringify(reading));
  const ended = new Promise((resolve) => child.once('close', (code) => resolve({ code, ...output })));
  const kill = () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGKILL');
    return ended;
  };
  onTestFinished(kill);
  return { pid: child.pid, ended, kill, receipt: async () => JSON.parse((await ended).stdout || output.stderr) };
}

async function running(starting) {
  const node = await starting;
  onTestFinished(() => node.stop());
  return node;
}

/** The real broker with device a-1's key, and the test in place of the relay's mind. */
async function scriptedRelay() {
  const { folder, batch } = await dealFleet();
  const path = join(folder('relay', 'a'), 'batches', batch, 'node.json');
  const keys = decodeNodeKeys(readFileSync(path, 'utf8'), path);
  const relay = { heard: [], subscriptions: 0, folder: folder('device', 'a-1'), psk: keys.members[0].psk };
  const broker = new Broker({ count() {}, notice() {} }, brokerRules([keys], 0), {
    message: (_, payload, handled) => (relay.heard.push(Buffer.from(payload)), handled()),
    subscribed: () => relay.subscriptions++,
  });
  onTestFinished(() => broker.close());
  await broker.listen(keys.address);
  relay.tell = (message) => broker.send('a-1', encodeMessage({ batch, ...message }));
  relay.run = async (value) => {
    const before = relay.subscriptions;
    const run = python(relay.folder, { value });
    await until('a subscription', () => relay.subscriptions > before);
    return run;
  };
  relay.open = (round) => {
    const before = relay.heard.length;
    relay.tell({ type: 'open', round, remainingMs: 20_000 });
    return until('a reply', () => relay.heard[before]);
  };
  return relay;
}

describe.skipIf(!needs('python'))('the Python device', () => {
  it('is counted beside TypeScript agents, on every channel type and in two chunks', async () => {
    const length = 16_010;
    const { folder, fleet } = await dealFleet(
      {
        relays: [
          { name: 'a', devices: ['Küche/py', 'a-2'] },
          { name: 'b', devices: 2 },
        ],
        channels: {
          temp: { type: 'number', min: -40, max: 85, step: 0.01, variance: true },
          energy: { type: 'number', min: 0, max: 1e13, step: 1, clip: true },
          door: { type: 'boolean' },
          mode: { type: 'category', categories: ['off', 'heat'] },
          dust: { type: 'histogram', edges: [0, 10, 25] },
          rain: { type: 'boolean', optional: true },
          model: { type: 'vector', length, min: -8, max: 8, step: 0.25, weighted: true, maxWeight: 10 },
        },
      },
      10,
    );
    const server = await running(startServer(folder('server'), { log }));
    for (const { name } of fleet.relays) await running(startRelay(folder('relay', name), { log }));
    const model = (weight, element) => ({ weight, values: Array.from({ length }, (_, j) => element(j)) });
    const usual = { temp: -10, energy: 1, door: false, mode: 'off', dust: 3, rain: true, model: model(1, () => 2) };
    for (const name of ['a-2', 'b-1', 'b-2']) {
      await running(startAgent(folder('device', name), { log, read: () => usual }));
    }

    const own = { temp: 2.675, energy: 9876543210987, door: true, mode: 'heat', dust: 25 };
    const run = python(folder('device', 'Küche/py'), { ...own, model: model(5, (j) => (j % 17) - 8) });
    const result = await server.openRound();
    expect(await run.receipt()).toEqual({ status: 'accepted', round: 1, verdict: 0 });
    expect((await run.ended).code).toBe(0);
    expect(result).toMatchObject({ status: 'complete', devices: 4 });
    expect(result.channels).toMatchObject({
      temp: { sum: -27.32, stddev: expect.closeTo((12.68 * Math.sqrt(3)) / 4, 9) },
      energy: { sum: 9876543210990, clipped: 0 },
      door: { true: 1 },
      mode: { counts: { off: 3, heat: 1 } },
      dust: { counts: [3, 1] },
      rain: { count: 3, true: 3 },
      model: { weight: 8 },
    });
    expect([...result.channels.model.mean]).toEqual(model(8, (j) => (5 * ((j % 17) - 8) + 6) / 8).values);
    const status = await examineNode(folder('device', 'Küche/py'));
    expect(status).toMatchObject({ filesSound: true, round: 1, roundsLeft: status.batches[0].lastRound - 1 });

    const tooHot = python(folder('device', 'Küche/py'), { ...usual, temp: 4321 });
    expect(await server.openRound()).toMatchObject({ absent: ['Küche/py'], channels: { temp: { sum: -30 } } });
    expect(await tooHot.receipt()).toMatchObject({ status: 'skipped', reason: expect.stringMatching(/^\D*temp\D*$/) });
  });

  it('sends the same bytes after kill -9, whatever it reads then, and nothing for an older round', async () => {
    const relay = await scriptedRelay();
    const killed = await relay.run(1);
    const first = await relay.open(5);
    await until('a retry', () => relay.heard.length > 1);
    await killed.kill();

    const again = await relay.run(2);
    await relay.open(5);
    relay.tell({ type: 'verdict', round: 5, verdict: 0 });
    expect(await again.receipt()).toEqual({ status: 'accepted', round: 5, resent: true, verdict: 0 });
    expect(relay.heard).toEqual(relay.heard.map(() => first));

    const next = await relay.run(3);
    await relay.open(6);
    relay.tell({ type: 'verdict', round: 6, verdict: 99 });
    expect(await next.receipt()).toEqual({ status: 'refused', round: 6, verdict: 99 });
    const stale = await relay.run(4);
    expect(decodeMessage(await relay.open(5))).toMatchObject({ type: 'pass', round: 5 });
    expect((await stale.ended).code).toBe(1);
  });

  it.runIf(process.platform === 'linux')("keeps the link key off its clients' command lines", async () => {
    const relay = await scriptedRelay();
    const { pid } = await relay.run(1);
    const threads = readdirSync(`/proc/${pid}/task`);
    const [client] = threads.flatMap(
      (id) => readFileSync(`/proc/${pid}/task/${id}/children`, 'utf8').match(/\d+/g) ?? [],
    );
    const command = readFileSync(`/proc/${client}/cmdline`, 'utf8');
    expect(command).toContain('mosquitto_sub');
    expect(command).not.toContain(relay.psk);
  });

  it('refuses a folder that another run holds, or that the TypeScript agent has used', async () => {
    const relay = await scriptedRelay();
    const holder = await relay.run(1);
    const refusal = (text) => ({ code: 1, stdout: '', stderr: expect.stringContaining(text) });
    expect(await python(relay.folder, { value: 2 }).ended).toEqual(refusal('in use by another run'));
    await holder.kill();
    await (await startAgent(relay.folder, { log })).stop();
    expect(await python(relay.folder, { value: 2 }).ended).toEqual(refusal('TypeScript agent has run'));
    expect(relay.heard).toEqual([]);
  });
});
