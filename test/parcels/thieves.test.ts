// A thief holds a relay's folder, whose keys work until the takeover begins. He must not be able to stop that takeover.
import { describe, expect, it } from 'vitest';
import { encodeMessage } from '../../protocol/wire/messages.js';
import type { Cut } from '../support/cut-guard.js';
import { contentsOf, filesOf, postOffice, RELAYS } from './post-office.js';

const parcelsAt = (office, name) =>
  filesOf(office.node(name).disk).flatMap((path) => /([^/]+)\.parcel$/.exec(path)?.[1] ?? []);

function tell(office, parent, caller, message) {
  const { courier, run } = office.node(parent).process;
  run(() => courier.fromChild(caller, encodeMessage(message)));
  office.pass(100);
}

async function keepsParcelsForTheSuccessor(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts });
  const stolen = office.node('a').process.keyring.newest.batch;
  const { receipt } = JSON.parse(contentsOf(office.node('a').disk)[`batches/${stolen}/refill.json`]);
  office.stop('a');
  const { batch, out } = await office.refill(10, { carry: ['a'], fromRound: 5 });

  // As behind an external broker, the server is not told which batch the key is of.
  const thief = { identity: 'thief', name: 'a' };
  tell(office, 'server', thief, { type: 'parcelAsk', batch: stolen, round: 1, receipt: Buffer.from(receipt, 'hex') });
  tell(office, 'server', thief, {
    type: 'parcelProgress',
    batch,
    round: 2,
    missing: 0,
    lacking: 0,
    named: Buffer.of(0),
  });
  expect(parcelsAt(office, 'server')).toEqual(['device.a1', 'device.a2']);

  const disk = (office.node('a').disk = new office.code.MemoryDisk('successor'));
  for (const path of filesOf(out, 'relays/a'))
    disk.open(path.slice('relays/a/'.length), 'create').write(out.visibleBytes(path), 0);
  office.start('a');
  office.pass(10_000);
  expect(['a1', 'a2'].map(office.newest)).toEqual([batch, batch]);
  expect(parcelsAt(office, 'server')).toEqual([]);
}

async function distrustsAKeyThatATakeoverEnds(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts });
  const copied = office.newest('a');
  office.stop('a');
  const { batch, out } = await office.refill(10, { carry: ['a'], fromRound: 5 });
  const { receipt } = JSON.parse(contentsOf(out)[`relays/a/batches/${batch}/refill.json`]);
  const allHaveIt = { type: 'parcelProgress', batch, round: 2, missing: 0, lacking: 0, named: Buffer.of(0) };

  // The relay has added its fresh folder to the one that was copied, so its receipt comes under the thief's key too.
  const shared = { identity: `relay.a@${copied}`, name: 'a', batch: copied };
  tell(office, 'server', shared, { type: 'parcelAsk', batch, round: 2, receipt: Buffer.from(receipt, 'hex') });
  tell(office, 'server', shared, allHaveIt);
  expect(parcelsAt(office, 'server')).toEqual(['device.a1', 'device.a2']);
  tell(office, 'server', { identity: `relay.a@${batch}`, name: 'a', batch }, allHaveIt);
  expect(parcelsAt(office, 'server')).toEqual([]);
}

async function givesAFormerRelayNoReceipt(cuts: Cut[] = []) {
  const office = await postOffice({}, { cuts });
  for (const name of ['c1', 'c2']) office.stop(name);
  const [a, b] = RELAYS;
  const relays = [{ ...a, devices: [...a.devices, 'c1', 'c2'] }, b];
  const { batch } = await office.refill(10, { relays, fromRound: 5 });

  // The relay that was removed knows its devices' fetch keys, and tries every value in its list as a receipt.
  const list = contentsOf(office.node('c').disk)['parcels/farewell.json'];
  const thief = { identity: 'fetch.device.c1', name: 'c1', fetchOnly: true };
  for (const value of list.match(/[0-9a-f]{32,}/g))
    tell(office, 'a', thief, { type: 'parcelAsk', batch, round: 2, receipt: Buffer.from(value, 'hex') });
  expect(parcelsAt(office, 'a')).toEqual(['device.c1', 'device.c2']);

  office.node('c1').parent = 'a';
  office.start('c1');
  office.pass(10_000);
  expect(office.newest('c1')).toBe(batch);
  expect(parcelsAt(office, 'a')).toEqual(['device.c2']);
}

describe("a stolen relay's folder", () => {
  it('cannot make the server drop the parcels that its successor needs', () => keepsParcelsForTheSuccessor());
  it('cannot speak for a relay that runs on with fresh keys', () => distrustsAKeyThatATakeoverEnds());
  it("cannot make another relay drop its former devices' parcels", () => givesAFormerRelayNoReceipt());
});

describe('with a guard cut out', () => {
  it.each<[string, (cuts: Cut[]) => Promise<void>, Cut]>([
    [
      'the proof that a relay has the batch it speaks of',
      keepsParcelsForTheSuccessor,
      ['platform/parcels/', /sequence > visit\.proven/, 'false'],
    ],
    [
      'the distrust of a key that a takeover ends',
      distrustsAKeyThatATakeoverEnds,
      ['platform/parcels/', /this\.shelf\.voids\(batch, message\.batch\)/, 'false'],
    ],
    [
      'the digest in place of a receipt',
      givesAFormerRelayNoReceipt,
      [
        'protocol/parcels/',
        /createHash\('sha256'\)\.update\(receipt\)\.digest\('hex'\)/,
        "Buffer.from(receipt).toString('hex')",
      ],
    ],
  ])('%s is missed', async (_, scenario, cut) => {
    const failure = await scenario([cut]).catch((error) => error);
    expect(failure?.name).toBe('AssertionError');
    expect(failure.message).not.toContain('has moved out of');
  });
});
