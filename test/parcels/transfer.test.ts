import { describe, expect, it } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { openHead } from '../../protocol/parcels/format.js';
import { boundaryWarning, whoLacks } from '../../protocol/parcels/progress.js';
import { encodeMessage } from '../../protocol/wire/messages.js';
import type { Cut } from '../support/cut-guard.js';
import { contentsOf, filesOf, HALT, postOffice, RELAYS } from './post-office.js';

const DEVICES = RELAYS.flatMap(({ devices }) => devices);
const parcelsOn = ({ disk }) => filesOf(disk).filter((path) => /\.(parcel|part)$|unpacked/.test(path));
const progress = (office) => office.courier('server').progress().at(-1);
const flipped = (bytes, at) =>
  Buffer.from(bytes).fill(
    bytes.at(at) ^ 1,
    (at + bytes.length) % bytes.length,
    ((at + bytes.length) % bytes.length) + 1,
  );

function expectEveryoneOn(office, batch, names = [...office.nodes.keys()]) {
  expect(names.filter((name) => office.newest(name) !== batch)).toEqual([]);
}

/** Every block passes its CRC, and the devices' pads cancel, as they do only if each got its own. */
function expectSoundPads(office, batch) {
  const held = DEVICES.map((name) => office.node(name).process.keyring.byId(batch));
  const { firstRound, rounds, prime, symbols } = held[0].keys;
  for (let round = firstRound; round < firstRound + rounds; round++) {
    const total = new Float64Array(Math.min(symbols, 16_000));
    for (const { pads } of held) pads.read(round, 0, (pad) => pad.forEach((symbol, j) => (total[j] += symbol)));
    expect(total.some((sum) => sum % prime !== 0)).toBe(false);
    const files = [...office.nodes.values()].flatMap(({ process }) => process.keyring.byId(batch).files);
    expect(new Set(files.map((file) => file.check(round)))).toEqual(new Set(['sound']));
  }
}

async function keepsSecrets(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts, smallPieces: true });
  const dealt = await office.deal(40);
  // Everything that each parent's disk holds at any step, and all that it sends.
  const seen = new Map(['server', 'a', 'b', 'c'].map((name) => [name, new Set<string>()]));
  for (const [name, texts] of seen)
    office.node(name).onStep = () =>
      Object.values(contentsOf(office.node(name).disk)).forEach((text) => texts.add(text));
  office.handOver(dealt);
  office.pass(10_000);
  expectEveryoneOn(office, dealt.batch);
  for (const { from, bytes } of office.sent) seen.get(from)?.add(Buffer.from(bytes).toString('latin1'));
  seen.set('dealer', new Set(Object.values(dealt.stored)));
  const haystacks = [...seen].map(([name, texts]) => [name, [...texts].join('')]);

  for (const [name, { disk }] of office.nodes) {
    const own = Object.entries(contentsOf(disk));
    const keys = own.filter(([path]) => path.includes(dealt.batch) && path.endsWith('.bin'));
    const needles = keys.flatMap(([, text]) =>
      text
        .slice(KEY_HEADER_BYTES)
        .match(/[^]{8}/g)
        .filter((_, index) => index % 5 === 0),
    );
    for (const [holder, text] of haystacks) {
      // A relay's own disk is where its keys belong, which shows that the search works.
      expect(
        needles.some((needle) => text.includes(needle)),
        `keys of ${name} at ${holder}`,
      ).toBe(holder === name && name !== 'server');
    }
    const [node, parcel] = [...dealt.parcels].find(([id]) => id.split('.').at(-1) === name);
    for (const chain of new Set(own.flatMap(([, text]) => text.match(/[0-9a-f]{64}/g) ?? []))) {
      for (const sequence of [0, 1])
        expect(() => openHead(parcel, { node, sequence, chain }), `${name} opens its parcel`).toThrow('does not open');
    }
  }
}

async function storesOnlyWhatIsListed(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts });
  const earlier = await office.refill(10);
  const { batch, parcels } = await office.deal(3000);
  const server = office.node('server');
  const refuses = (reason, node, bytes, size?, of = batch) => {
    const before = contentsOf(server.disk);
    expect(office.offer(of, node, bytes, size)).toBe(reason);
    expect(contentsOf(server.disk)).toEqual(before);
  };
  const [own, a1, a2] = ['server', 'device.a1', 'device.a2'].map((node) => parcels.get(node));
  refuses('unlisted', 'device.a1', a1);
  refuses('wrong-key', 'server', flipped(own, 100));
  refuses('damaged', 'server', flipped(own, -1));
  refuses('wrong-size', 'server', own.subarray(0, -1));
  refuses('wrong-size', 'server', own, 2 ** 32 - 1);
  refuses('not-ours', 'server', a1);
  refuses('replayed', 'server', earlier.parcels.get('server'), undefined, earlier.batch);
  refuses('damaged', 'server', own, undefined, earlier.batch);
  expect(office.offer(batch, 'server', own)).toBe('stored');
  refuses('replayed', 'server', own);
  refuses('unlisted', 'device.stranger', a1);
  refuses('damaged', 'device.a1', a2);
  refuses(
    'damaged',
    'device.a1',
    Buffer.concat([a1.subarray(0, 256), a1.subarray(16_640, 33_024), a1.subarray(256, 16_640), a1.subarray(33_024)]),
  );
  refuses('wrong-size', 'device.a1', Buffer.concat([a1, a1]));
  refuses('wrong-size', 'device.a1', Buffer.concat([a1, a1]), a1.length);
  expect(new Set(office.handOver({ batch, parcels: [...parcels].slice(1) }))).toEqual(new Set(['stored']));
  office.pass(10_000);
  expectEveryoneOn(office, batch);
}

async function limitsAFetchKey(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts });
  office.stop('a');
  const { batch } = await office.refill(10);
  const { courier, run, lines } = office.node('server').process;
  const thief = { identity: 'thief', name: 'a', fetchOnly: true };
  const heard = [];
  lines.set('thief', (bytes) => heard.push(bytes.length));
  const says = (message) => {
    let forRounds;
    run(() => (forRounds = courier.fromChild(thief, encodeMessage({ batch, round: 2, ...message }))));
    office.pass(100);
    return forRounds;
  };
  expect(courier.childConnected(thief)).toBe(false);
  expect(says({ type: 'opened' })).toBe(false);
  for (const item of [0, 1]) says({ type: 'parcelFetch', item, offset: 0, length: 100 });
  expect(heard.map((length) => length > 100)).toEqual([true, false]);
  says({ type: 'parcelAsk', receipt: Buffer.alloc(16) });
  says({ type: 'parcelProgress', missing: 0, lacking: 0, named: Buffer.of(0) });
  expect(parcelsOn(office.node('server'))).toHaveLength(3);
}

async function leavesRoomForRounds(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts });
  const [device, relay] = ['a1', 'b'].map((name) => office.node(name));
  // One disk has too little room from the start. The other says that it has room, and then fails.
  device.disk.capacityBytes = device.disk.usedBytes + 200_000;
  relay.disk.capacityBytes = relay.disk.usedBytes + 20_000;
  relay.disk.freeBytes = () => Infinity;
  const before = [device, relay].map(({ disk }) => contentsOf(disk));
  const { batch } = await office.refill(3000);
  expect([device, relay].map(({ disk }) => contentsOf(disk))).toEqual(before);
  expect(office.node('a').warnings[0]).toMatch(/"a1" refused .* no room/);
  expect(whoLacks(progress(office))).toBe('relay "b"; device "a1"; 2 unnamed devices');
  device.disk.capacityBytes = relay.disk.capacityBytes = Infinity;
  office.pass(60_000);
  expectEveryoneOn(office, batch);
}

async function hidesWhoIsAway(cuts: Cut[] = []) {
  const office = await postOffice({ attendance: 'private', quietAfter: '10m' }, { cuts });
  office.stop('a2');
  await office.refill(10);
  office.pass(9 * 60_000);
  expect(office.sent.filter(({ type, named }) => type === 'parcelProgress' && named.some(Boolean))).toEqual([]);
  expect(progress(office)).toMatchObject({ devices: [], unnamedDevices: 1 });
  office.pass(90_000);
  expect(progress(office)).toMatchObject({ devices: ['a2'], unnamedDevices: 0 });
}

describe('a refill', () => {
  it.each([true, false])('reaches every node, and leaves no parcel behind (recovery: %s)', async (recovery) => {
    const office = await postOffice({ recovery, minDevices: undefined });
    const { batch } = await office.refill(200, { tileSymbols: 3000 });
    expectEveryoneOn(office, batch);
    expectSoundPads(office, batch);
    expect([...office.nodes.values()].flatMap(parcelsOn)).toEqual([]);
    expect([...office.nodes.values()].flatMap(({ warnings }) => warnings)).toEqual([]);
    expect(progress(office)).toMatchObject({
      batch,
      relays: [],
      devices: [],
      unnamedDevices: 0,
      fetching: [],
      problem: null,
    });
  });

  it('carries vectors so long that the dealer writes them out of order', async () => {
    const office = await postOffice({ channels: { v: { type: 'vector', length: 17_000, min: 0, max: 1, step: 1 } } });
    const { batch } = await office.refill(1, { tileSymbols: 200_000 });
    expectSoundPads(office, batch);
  });

  it("shows no node's keys to another, and leaves no folder able to open its parcel", () => keepsSecrets());
  it('refuses bad parcels with the reason, and stores nothing of them', () => storesOnlyWhatIsListed());
  it("lets a fetch key have its own node's parcel and nothing else", () => limitsAFetchKey());
  it('waits for room on a full disk, and leaves it as it was', () => leavesRoomForRounds());
  it('names no device under private attendance until it has been away for quietAfter', () => hidesWhoIsAway());

  it('sends nothing to a device that does not ask, and says what the boundary would lack', async () => {
    const office = await postOffice({ minDevices: 6 });
    office.tamper = (message, from) => from !== 'a1' && message;
    office.stop('a');
    office.start('a');
    office.node('a').process.lines.set('a1 false', () => expect.unreachable());
    const { batch } = await office.refill(10);
    expect(boundaryWarning(progress(office))).toBe(
      `Rounds would fail from round 11 on: a round needs 6 devices with batch ${batch}, and 5 have it.`,
    );
    office.courier('a').childConnected({ identity: 'a1', name: 'a1', batch });
    office.pass(20_000);
    expect(progress(office)).toMatchObject({ devices: [], problem: null });
  });

  it('gives a sleeper the batches that have rounds left, in order, and steps over the others', async () => {
    const office = await postOffice();
    office.stop('a1');
    const dealt = [await office.refill(10), await office.refill(10), await office.refill(10)];
    office.round = 21;
    office.pass(20_000);
    expect(parcelsOn(office.node('a'))).toHaveLength(2);
    office.start('a1');
    office.pass(5000);
    expect(office.node('a1').process.keyring.batches.map(({ keys }) => keys.sequence)).toEqual([1, 3, 4]);
    expect(filesOf(office.node('a1').disk).filter((path) => path.endsWith('refill.json'))).toEqual([
      `batches/${dealt[2].batch}/refill.json`,
    ]);
  });

  it('reaches devices through a relay that is leaving the fleet', async () => {
    const office = await postOffice();
    const relays = [
      { name: 'a', devices: ['a1', 'a2', 'c1'] },
      { name: 'b', devices: ['b1', 'b2', 'c2'] },
    ];
    const { batch } = await office.refill(10, { relays });
    expectEveryoneOn(office, batch, DEVICES);
    expect(office.newest('c')).not.toBe(batch);
    for (const [name, parent] of [
      ['c1', 'a'],
      ['c2', 'b'],
    ]) {
      office.stop(name);
      office.node(name).parent = parent;
      office.start(name);
    }
    const next = await office.refill(10);
    expect([...next.parcels.keys()]).not.toContain('relay.c');
    expectEveryoneOn(office, next.batch, DEVICES);
    expect(parcelsOn(office.node('server'))).toEqual([]);
  });

  it('refuses a takeover that the fleet has already passed', async () => {
    const office = await postOffice();
    const { batch, parcels } = await office.deal(3, { fromRound: 1 });
    office.round = 3;
    expect(office.offer(batch, 'server', parcels.get('server'))).toBe('unfit');
  });

  it("fetches a parcel again when the relay's disk has damaged it", async () => {
    const office = await postOffice();
    office.stop('a1');
    const { batch } = await office.refill(10);
    const { disk } = office.node('a');
    const [path] = parcelsOn({ disk });
    disk.open(path, 'write').write(flipped(disk.visibleBytes(path), 300), 0);
    office.start('a1');
    office.pass(20_000);
    expect(office.node('a1').warnings[0]).toContain('piece 1 is damaged');
    expectEveryoneOn(office, batch);
  });

  it('leaves a bundle in the inbox for its batch, and drops one whose first parcel is bad', async () => {
    const office = await postOffice();
    const { batch, parcels } = await office.deal(10);
    const { disk, process } = office.node('server');
    const put = (entries) => {
      for (const [node, bytes] of entries)
        disk.open(`parcels/inbox/2-${batch}/${node}.parcel`, 'create').write(bytes, 0);
      process.run(() => process.courier.reload());
      office.pass(5000);
      return process.courier.state().inbox;
    };
    expect(put([...parcels].slice(1))).toEqual({ waiting: false, refusals: [] });
    expect(parcelsOn({ disk })).toHaveLength(9);
    expect(put([['server', flipped(parcels.get('server'), 300)]]).refusals).toEqual([
      expect.stringContaining('for server: piece 1 is damaged'),
    ]);
    expect(parcelsOn({ disk })).toEqual([]);
    expect(put(parcels)).toEqual({ waiting: false, refusals: [] });
    expectEveryoneOn(office, batch);
  });

  it('starts a node whose chain key is damaged, and says what to do', async () => {
    const office = await postOffice();
    const { disk, warnings } = office.node('a1');
    const path = `batches/${office.newest('a1')}/refill.json`;
    office.stop('a1');
    disk.open(path, 'write').write(flipped(disk.visibleBytes(path), 200), 0);
    office.start('a1');
    await office.refill(10);
    expect(warnings).toEqual([expect.stringMatching(/--carry.*refill.json is damaged/)]);
    expect(progress(office).devices).toEqual(['a1']);
  });

  it('falls all but silent when nothing changes', async () => {
    const office = await postOffice();
    await office.refill(10);
    office.pass(2 * 3_600_000);
    office.sent.length = 0;
    office.pass(3_600_000);
    expect(
      office.sent
        .filter(({ from }) => from === 'a')
        .map(({ type }) => type)
        .sort(),
    ).toEqual(['parcelAsk', 'parcelProgress', 'parcelProgress']);
  });

  it('gets through lost and mangled messages', async () => {
    const office = await postOffice();
    const chance = new Chance(1, 'link');
    office.tamper = (message) => {
      if (chance.happens(0.2)) return;
      const fields = Object.keys(message).filter((key) => key !== 'type' && key !== 'batch');
      const key = chance.pick(fields);
      const noise =
        typeof message[key] === 'number'
          ? chance.pick([0, 1, 7, 2 ** 32 - 1])
          : Buffer.alloc(chance.pick([0, 1, 300]), 7);
      return chance.happens(0.15) ? { ...message, [key]: noise } : message;
    };
    const { batch } = await office.refill(2000);
    office.pass(
      1_800_000,
      () => office.sent.length % 50 === 0 && DEVICES.every((name) => office.newest(name) === batch),
    );
    expectEveryoneOn(office, batch);
  });

  it('offers parcels to two children at a time, once each, and waits only briefly for one that is slow', async () => {
    const devices = Array.from({ length: 20 }, (_, index) => `a${index + 1}`);
    const office = await postOffice({ relays: [{ name: 'a', devices }, ...RELAYS.slice(1)] });
    office.tamper = (message, from) => !(message.type === 'parcelFetch' && devices.includes(from)) && message;
    office.handOver(await office.deal(10));
    office.pass(1500);
    const offers = () =>
      office.sent.filter(({ from, type, size }) => from === 'a' && type === 'parcelOffer' && size > 0);
    expect(offers()).toHaveLength(2);
    const reachedAfter = (ms) => (office.pass(ms), new Set(offers().map(({ to }) => to)).size);
    expect([reachedAfter(2000), reachedAfter(2000), reachedAfter(14_000)]).toEqual([4, 6, 20]);
  });

  it('gives the next child its turn as soon as one has finished', async () => {
    const devices = Array.from({ length: 20 }, (_, index) => `a${index + 1}`);
    const office = await postOffice({ relays: [{ name: 'a', devices }, ...RELAYS.slice(1)] });
    const dealt = await office.deal(10);
    office.handOver(dealt);
    office.pass(4000);
    expect(new Set(devices.map((name) => office.newest(name)))).toEqual(new Set([dealt.batch]));
  });

  it('takes a step every 200 ms during a round, and goes on at full speed once it has ended', async () => {
    const office = await postOffice();
    office.stop('a1');
    await office.refill(60_000);
    office.pass(10_000);
    office.start('a1');
    const chunksIn = (ms) => {
      office.sent.length = 0;
      office.pass(ms);
      return office.sent.filter(({ type }) => type === 'parcelData').length;
    };
    const { courier, run } = office.node('a').process;
    courier.giveWay();
    expect(chunksIn(1100)).toBe(5);
    run(() => courier.carryOn());
    expect(chunksIn(300)).toBeGreaterThan(6);
  });

  it('clears away the parcels that have arrived a step at a time, and none as a round begins', async () => {
    const office = await postOffice();
    for (const name of ['a1', 'a2']) office.stop(name);
    await office.refill(10);
    const held = () => parcelsOn(office.node('server')).length;
    expect(held()).toBe(2);
    const { courier, run } = office.node('server').process;
    const batch = office.newest('a');
    const allHaveIt = { type: 'parcelProgress', batch, round: 2, missing: 0, lacking: 0, named: Buffer.alloc(1) };
    courier.giveWay();
    run(() => courier.fromChild({ identity: 'a', name: 'a', batch }, encodeMessage(allHaveIt)));
    const after = (ms) => (office.pass(ms), held());
    expect([held(), after(150), after(70), after(2000)]).toEqual([2, 2, 1, 0]);
  });

  it('resumes where it stopped, and holds its answers back while a round is talking', async () => {
    const office = await postOffice();
    office.stop('a1');
    const { batch, parcels } = await office.refill(20_000);
    office.pass(10_000);
    office.sent.length = 0;
    const chunks = () => office.sent.filter(({ type }) => type === 'parcelData');
    office.start('a1');
    office.pass(5000, () => chunks().length === 3);
    office.pass(10);
    office.stop('a1');
    office.start('a1');
    for (let ms = 0; ms < 400; ms += 5) {
      office.courier('a').giveWay();
      office.pass(5);
    }
    expect(chunks().length - 3).toBeLessThanOrEqual(2);
    office.pass(5000);
    expect(office.newest('a1')).toBe(batch);
    const offsets = chunks().map(({ offset }) => offset);
    expect(offsets).toEqual([...new Set(offsets)].sort((a, b) => a - b));
    expect(offsets.at(-1)).toBeLessThan(parcels.get('device.a1').length);
  });
});

describe('a power cut at every step', () => {
  it.each(['a1', 'a'])('never costs %s its batch or its chain key', async (name) => {
    const office = await postOffice();
    const node = office.node(name);
    for (let step = 1, struck = true; struck; step++) {
      const dealt = await office.deal(5);
      let left = step;
      struck = false;
      node.onStep = () => {
        if (--left !== 0) return;
        struck = true;
        office.stop(name, step);
        throw HALT;
      };
      office.round += 5;
      office.handOver(dealt);
      office.pass(2000, () => struck);
      node.onStep = undefined;
      if (struck) office.start(name);
      office.pass(10_000, () => DEVICES.every((each) => office.newest(each) === dealt.batch));
      expectEveryoneOn(office, dealt.batch);
      expect(filesOf(node.disk).filter((path) => /refill.json|unpacked/.test(path))).toEqual([
        `batches/${dealt.batch}/refill.json`,
      ]);
      for (const { process } of office.nodes.values()) process.keyring.retireBelow(office.round);
    }
  });

  it('lets the dealer finish or start afresh, and never seals two parcels under one key', async () => {
    const office = await postOffice();
    const { DealerFolder, MemoryDisk } = office.code;
    const start = office.dealerDisk.durableCopy();
    const outcomes = new Set();
    for (let step = 1, struck = true; struck; step += 3) {
      const [disk, out] = [start.durableCopy(), new MemoryDisk()];
      const drawn = new Set<string>();
      const run = async () => {
        const dealer = new DealerFolder(disk);
        const plan = office.plan(dealer, 5);
        if (!dealer.unfinished)
          await dealer.deal(plan, dealer.recipients(plan.fleet, ['b1']), { out, unfinished: { request: '', out: '' } });
        dealer.publish(out);
        return dealer;
      };
      let left = step;
      const cut = () => {
        if (--left !== 0) return;
        for (const name of disk.list('outbox')) drawn.add(name.slice(2));
        for (const each of [disk, out]) each.powerCut(new Chance(step, 'dealer'));
        throw HALT;
      };
      // A sync that the cut strikes never ends.
      const halted = new Promise((resolve) => {
        const awaitSync = (finish) => void Promise.resolve().then(finish).catch(resolve);
        disk.host = out.host = { step: cut, awaitSync };
      });
      struck = (await Promise.race([run().catch((error) => error), halted])) === HALT;
      left = -1;
      const committed = new DealerFolder(disk).unfinished !== null;
      if (!committed) expect(new DealerFolder(disk).undelivered.length + out.list('devices').length).toBe(0);
      const { last, undelivered } = await run();
      if (!committed) expect(drawn).not.toContain(last.batch);
      outcomes.add(committed);

      expect(last.manifest.sequence).toBe(2);
      expect(disk.list('outbox')).toEqual([`2-${last.batch}`]);
      expect(out.list('')).toEqual(['devices', 'manifest.json']);
      expect(out.list('devices/b1/batches')).toEqual([last.batch]);
      for (const node of undelivered[0].stages.flat()) {
        const held = office.node(node.split('.').at(-1));
        const keys = JSON.parse(
          held.disk.visibleBytes(filesOf(held.disk).find((path) => path.endsWith('refill.json'))),
        );
        const parcel = disk.visibleBytes(`${undelivered[0].folder}/${node}.parcel`);
        expect(openHead(parcel, { node, ...keys }).size).toBe(parcel.length);
      }
    }
    expect(outcomes).toEqual(new Set([false, true]));
  });
});

describe('with a guard cut out', () => {
  const at = 'platform/parcels/';
  it.each<[string, (cuts: Cut[]) => Promise<void>, Cut]>([
    ['the erasing of the old chain key', keepsSecrets, [at, /shred\(disk, stale\);/, '']],
    [
      "the check of a child's parcel",
      storesOnlyWhatIsListed,
      [at, /fingerprint\.finish\(\) !== label\.fingerprint/, 'false'],
    ],
    ["the check of a parcel's size", storesOnlyWhatIsListed, [at, /offset \+ bytes\.length > parcel\.size/, 'false']],
    ["a fetch key's ban from rounds", limitsAFetchKey, [at, /!caller\.fetchOnly && /, '']],
    ["a fetch key's ban from other parcels", limitsAFetchKey, [at, /fetchOnly \? undefined : own/, 'own']],
    ['the check of a receipt', limitsAFetchKey, [at, /listed === ask\.receiptDigest/, 'true']],
    ['the reserve on the disk', leavesRoomForRounds, [at, /this\.host\.disk\.freeBytes\(\)/, 'Infinity']],
    ['the wait before a device is named', hidesWhoIsAway, [at, /now >= loadedAt \+ nameAfterMs/, 'true']],
  ])('%s is missed', async (_, scenario, cut) => {
    const failure = await scenario([cut]).catch((error) => error);
    expect(failure?.name).toBe('AssertionError');
    expect(failure.message).not.toContain('has moved out of');
  });
});
