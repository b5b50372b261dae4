// One device under virtual time, with the test as its relay.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { provision } from '../../dealer/provision.js';
import { VirtualClock } from '../../firmware-sim/virtual/clock.js';
import { installBatch } from '../../platform/keys/key-install.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { Driver } from '../../platform/node/driver.js';
import { silentLogger } from '../../platform/node/log.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { decodeMessage, encodeMessage, NO_BATCH, UNKNOWN_WAIT } from '../../protocol/wire/messages.js';
import { verdictCode } from '../../protocol/wire/verdicts.js';
import { DeviceHistory } from '../../user-agent/ledger.js';
import { DeviceMachine } from '../../user-agent/machine.js';
import { dealFleet, scratchFolder, testFleet } from '../support/processes.js';

const settings = (max, period) => ({
  period,
  deadline: '5s',
  channels: { v: { type: 'number', min: 0, max, step: 1 } },
});

class PromptDisk extends FolderDisk {
  override sync(done: () => void) {
    done();
  }
}

async function loneDevice(input, rounds, refill?) {
  const dealt = await dealFleet(input, rounds);
  const folder = dealt.folder('device', 'a-1');
  if (refill) {
    const out = join(scratchFolder(), 'next');
    const after = join(dealt.out, 'manifest.json');
    await provision(await testFleet(refill), { rounds: 60, out, after, durable: false });
    await installBatch(folder, join(out, 'devices/a-1'));
  }
  const [clock, disk, sent, warnings] = [new VirtualClock(1000), new PromptDisk(folder, { durable: false }), [], []];
  const driver = new Driver(disk, clock, { ...silentLogger, warn: (text) => warnings.push(text) }, (error) => {
    throw error;
  });
  const keyring = new Keyring(disk, 'device');
  const machine = new DeviceMachine(driver, keyring, {
    send: (_, bytes) => void sent.push(decodeMessage(Uint8Array.from(bytes))),
    wanted: (round) => device.passes && machine.pass(round),
    keysChanged: () => undefined,
  });
  driver.drive(machine);
  onTestFinished(() => [machine, keyring].forEach((each) => each.close()));
  const device = {
    passes: false,
    warnings,
    history: () => DeviceHistory.read(disk),
    batches: () => readdirSync(join(folder, 'batches')),
    sent: (type) => sent.filter((message) => message.type === type).map(({ round }) => round),
    connect: () => driver.run(() => machine.connected()),
    run(ms = 0) {
      for (const end = clock.now() + ms; clock.advance(end););
    },
    hear(message, ageMs = 0) {
      const batch = keyring.forRound(message.round)?.keys.batch ?? dealt.batch;
      driver.run(() => machine.receive(encodeMessage({ batch, ...message }), ageMs));
    },
    open(round, ageMs = 0) {
      device.hear({ type: 'open', round, remainingMs: 5000 }, ageMs);
      device.run();
    },
    judge: (round, verdict) => device.hear({ type: 'verdict', round, verdict: verdictCode(verdict) }),
    observe: (message) => driver.run(() => machine.observe(message)),
    submit(v, more = {}) {
      const receipt = {};
      driver.run(() => machine.submit({ v }, { ...more, settled: (outcome) => Object.assign(receipt, outcome) }));
      return receipt;
    },
  };
  return device;
}

describe("a device that slept through a batch's last round", () => {
  it("takes the next batch's range and period", async () => {
    const device = await loneDevice(settings(100, '10s'), 3, settings(1000, '1h'));
    expect(device.submit(5000)).toMatchObject({ status: 'skipped', code: 'bad-reading' });
    const receipt = device.submit(500);
    device.run(50 * 60_000);
    device.open(5);
    device.judge(5, 'accepted');
    expect(receipt).toEqual({ status: 'accepted', round: 5 });
  });

  it('keeps to the old range and period while that batch runs', async () => {
    const device = await loneDevice(settings(100, '10s'), 3, settings(1000, '1h'));
    const wide = device.submit(500);
    device.open(1);
    device.run(6000);
    const old = device.submit(50);
    device.run(60_000);
    device.open(2);
    expect([wide, old]).toMatchObject([{ code: 'bad-reading' }, { code: 'no-round' }]);
    expect(device.sent('report')).toEqual([]);
  });
});

describe('a device that was stopped', () => {
  it('gives its reading to the last of the announcements that it finds', async () => {
    const device = await loneDevice(settings(100, 'on-request'), 5);
    device.submit(1);
    device.hear({ type: 'open', round: 1, remainingMs: 5000 });
    device.submit(2);
    device.open(2);
    expect(device.sent('report')).toEqual([2]);
  });

  it('keeps its reading from a round that may have closed meanwhile', async () => {
    const device = await loneDevice(settings(100, 'on-request'), 5);
    device.submit(1);
    device.open(1, 6000);
    device.open(2, 4000);
    expect(device.sent('report')).toEqual([2]);
  });
});

describe('a device with no accepted report', () => {
  it('keeps a bounded record of the rounds that it spent', async () => {
    const device = await loneDevice(settings(100, 'on-request'), 400);
    for (let round = 2; round <= 400; round += 2) {
      const receipt = device.submit(1);
      device.open(round);
      device.judge(round, 'not-member');
      expect(receipt).toMatchObject({ status: 'refused', code: 'not-member' });
    }
    expect(device.history().spent.ranges.length).toBeLessThanOrEqual(33);
  });

  it('retires a batch that is over, but not on a few absurd announcements', async () => {
    const device = await loneDevice(settings(100, 'on-request'), 3, settings(100, 'on-request'));
    device.passes = true;
    for (const round of [60, 61, 62, 1, 2, 3]) {
      device.open(round);
      device.run(6000);
    }
    for (let round = 4; round <= 35; round++) {
      expect(device.batches()).toHaveLength(2);
      device.open(round);
    }
    expect(device.batches()).toHaveLength(1);
    expect(device.sent('pass')).toHaveLength(38);
  });
});

it('waits a moment for the rest of a burst, however fast the sensor sends', async () => {
  const number = { type: 'number', min: 0, max: 9, step: 1, optional: true };
  const device = await loneDevice({ deadline: '5s', channels: { v: number, w: number } }, 5);
  device.open(1);
  const reports = [0, 100, 200].map(() => {
    device.observe({ v: 1 });
    device.run(100);
    return device.sent('report').length;
  });
  expect(reports).toEqual([0, 0, 1]);
});

describe('the next round', () => {
  it('is in the receipt, counted down to the moment of the verdict', async () => {
    const device = await loneDevice(settings(100, '1m'), 5);
    const receipt = device.submit(1, { askNext: true });
    device.open(1);
    device.hear({ type: 'next', round: 2, waitMs: 59_000 });
    device.run(40);
    device.judge(1, 'accepted');
    expect(receipt).toEqual({ status: 'accepted', round: 1, nextRoundInMs: 58_960 });
  });

  it('is told to a device that woke between rounds, unless the relay does not know it', async () => {
    const device = await loneDevice(settings(100, '1m'), 5);
    const wake = (waitMs) => {
      const receipt = device.submit(1, { askNext: true, maxAgeMs: 500 });
      device.connect();
      device.hear({ type: 'next', round: 2, waitMs });
      device.run(500);
      return receipt;
    };
    expect(wake(30_000)).toMatchObject({ code: 'no-round', nextRoundInMs: 29_500 });
    expect(wake(UNKNOWN_WAIT)).not.toHaveProperty('nextRoundInMs');
  });

  it('is asked of an older relay once, without a warning', async () => {
    const device = await loneDevice(settings(100, '1m'), 50);
    for (const round of [1, 2, 3]) {
      const receipt = device.submit(1, { askNext: true });
      if (round === 1) device.hear({ type: 'verdict', batch: NO_BATCH, round: 0, verdict: verdictCode('malformed') });
      device.open(round);
      device.judge(round, 'accepted');
      expect(receipt).toEqual({ status: 'accepted', round });
    }
    expect([device.sent('askNext'), device.warnings]).toEqual([[0], []]);
  });
});
