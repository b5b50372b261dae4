// The example's firmware in a real fleet, beside TypeScript agents: on a Cortex-M3 under QEMU, and on mbedTLS.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { identifyNode } from '../../platform/keys/keyring.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { everyoneHasIt, runningFleet } from '../parcels/running-fleet.js';
import { needs } from '../support/needs.js';
import { testNodes } from '../support/nodes.js';
import { until } from '../support/processes.js';
import { LIBRARY, run, WARNINGS } from './compiler.js';
import { buildFirmware, emulate } from './emulator.js';

const LONG = { timeout: 240_000 };
const CHANNELS = {
  value: { type: 'number', min: -50, max: 100_000, step: 0.001, variance: true },
  door: { type: 'boolean', optional: true },
  mode: { type: 'category', categories: ['off', 'heat', 'cool'] },
  load: { type: 'histogram', edges: [0, 0.5, 2], clip: true },
};
const AGENT = { value: 100, door: false, mode: 'off', load: 0.1 };

/** Six devices, of which d1 is exported. Its five neighbours and the relays run in this process. */
async function fleetWith(rounds: number, settings, geometry: string) {
  const fleet = await runningFleet(2, rounds, { channels: CHANNELS, ...settings }, [
    '--dealer',
    'dealer',
    '--small-pieces',
  ]);
  const exported = await fleet.run('keys', 'export', fleet.folder('devices/d1'), '--out', 'd1', ...geometry.split(' '));
  expect(exported, exported.stderr).toMatchObject({ code: 0 });
  const nodes = testNodes({ read: () => AGENT });
  const start = async () => {
    for (const node of fleet.all.filter((name) => !['server', 'devices/d1'].includes(name))) {
      const [kind, name] = node.split('/');
      await nodes.start({ role: kind.slice(0, -1), name }, fleet.folder(node));
    }
    await fleet.start('server');
  };
  return { fleet, start, nodes, out: join(fleet.root, 'd1') };
}

const openRound = async (fleet) => (await fetch(`${fleet.url}/api/rounds`, { method: 'POST' })).json();

/** d1 reads `value`, an open door, "cool" and a load above the last bucket. */
function expectCounted(result, value: number) {
  expect(result.channels, JSON.stringify(result)).toMatchObject({
    value: { count: 6, sum: 500 + value },
    door: { count: 6, true: 1 },
    mode: { counts: { off: 5, heat: 0, cool: 1 } },
    load: { counts: [5, 1], clipped: 1 },
  });
}

describe.skipIf(!needs('arm') || !needs('qemu'))('built for a Cortex-M3', () => {
  it('is counted in every round, across a refill and a takeover, and refuses other channels', LONG, async () => {
    const { fleet, start, out } = await fleetWith(3, {}, '--sector-size 2048 --write-unit 8');
    const firmware = await buildFirmware(out);
    await start();
    const log = emulate(firmware, readFileSync(join(out, 'flash.bin')), (round) => [
      [-125 * round, -2],
      [1, 0],
      [2, 0],
      [25, -1],
    ]);
    const logged = (text, times = 1) =>
      until(`"${text}"`, () => log.filter((line) => line.includes(text)).length >= times, 60_000).catch(() =>
        expect.unreachable(log.join('\n')),
      );
    async function rounds(...numbers: number[]) {
      for (const round of numbers) {
        const result = await openRound(fleet);
        expect(result.round).toBe(round);
        expectCounted(result, -1.25 * round);
        await logged(`round ${round}: verdict 0`);
      }
    }

    await logged('connected as device.d1@');
    await rounds(1, 2);
    await fleet.refill('--rounds', '100');
    await logged('refilled');
    await everyoneHasIt(fleet);
    await rounds(3, 4, 5);

    const { batch } = await fleet.refill('--rounds', '100', '--in', '2');
    await logged('refilled', 2);
    await everyoneHasIt(fleet);
    await rounds(6, 7, 8);
    await logged(`connected as device.d1@${batch}`);

    fleet.settings.channels = { ...CHANNELS, value: { ...CHANNELS.value, min: -60 } };
    await fleet.refill('--rounds', '100');
    await logged('refused a parcel, reason 6');
    await rounds(9);
  });
});

async function startMeter(out: string) {
  await run('make', ['-C', join(LIBRARY, 'example'), `EXPORT=${out}`, `CFLAGS=${WARNINGS.join(' ')}`]);
  const child = spawn(join(out, 'meter'), [join(out, 'flash.bin'), '-21.5', '1', '2', '2.5']);
  onTestFinished(() => void child.kill());
  const meter = { log: '' };
  child.stderr.on('data', (text) => (meter.log += text));
  return meter;
}

describe.skipIf(!needs('cc'))('built for Debian', () => {
  it('wakes, reports and sleeps over mbedTLS, and takes a parcel', LONG, async () => {
    const settings = { period: '3s', deadline: '2500ms', grace: '400ms', align: true };
    const { fleet, start, out } = await fleetWith(5, settings, '--sector-size 4096 --write-unit 4');
    const meter = await startMeter(out);
    await start();
    await fleet.refill('--rounds', '200');
    // A busy machine may make it late for a round, so any round of the second batch will do.
    const counted = await until(
      'a round of the second batch with all six',
      async () => {
        const [latest] = (await (await fetch(`${fleet.url}/api/results?order=newest-first&limit=1`)).json()).results;
        return (
          latest?.round > 5 &&
          latest.channels?.value.count === 6 &&
          /sleeping[^]*connected[^]*verdict 0/.test(meter.log) &&
          latest
        );
      },
      90_000,
    ).catch(() => expect.unreachable(meter.log));
    expectCounted(counted, -21.5);
    expect(meter.log).toContain('refilled');
    await expect(run(join(out, 'meter'), [join(out, 'flash.bin'), '1'])).rejects.toThrow('another meter has it');
  });

  it('takes a reset during the handshake for a refusal, and tries its fetch key', LONG, async () => {
    const { fleet, out } = await fleetWith(3, {}, '--sector-size 4096 --write-unit 4');
    const relay = createServer((socket) => socket.once('data', () => socket.resetAndDestroy()));
    onTestFinished(() => void relay.close());
    const { port } = identifyNode(new FolderDisk(fleet.folder('relays/a'))).address;
    await once(relay.listen(port, '127.0.0.1'), 'listening');
    const meter = await startMeter(out);
    await until('two attempts', () => meter.log.split('\n').length > 2, 60_000);
    expect(meter.log).toMatch(/refused as device.*\n.*refused as fetch/);
  });

  it('reaches a relay that was replaced, by its fetch key', LONG, async () => {
    const { fleet, start, nodes, out } = await fleetWith(
      50,
      { attendance: 'private' },
      '--sector-size 4096 --write-unit 4',
    );
    await start();
    await nodes.running.get('relays/a').stop();
    const { batch } = await fleet.refill('--rounds', '50', '--in', '1', '--carry', 'a', '--out', 'card');
    fleet.carry('card', 'relays/a');
    await nodes.start({ role: 'relay', name: 'a' }, fleet.folder('relays/a'));
    const meter = await startMeter(out);
    const story = new RegExp(`refused as device[^]*connected as fetch[^]*refilled[^]*connected as device.d1@${batch}`);
    await until('the new batch', () => story.test(meter.log), 60_000).catch(() => expect.unreachable(meter.log));
    await everyoneHasIt(fleet);
    expectCounted(await openRound(fleet), -21.5);
  });
});
