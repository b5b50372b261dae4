// A part of library.test.ts, which builds the rig: docs/parcels.md, "A device's rules".
import { expect, it } from 'vitest';
import { compileLayout, encodeReading } from '../../protocol/channels/layout.js';
import { batchOf, folderOf, imageOf, KEYS, padOf, PARCELS, parcelOf } from './devices.js';
import { KEY } from './rig.js';

const [FIRST, SECOND, THIRD] = [batchOf(1, 1, 20), batchOf(2, 21, 40), batchOf(3, 61, 20)];
const REFUSED = { wrongKey: 3, unsupported: 6, noRoom: 7, unfit: 8 };

export function parcelBehaviour(startRig) {
  async function device(...batches) {
    const rig = startRig();
    await rig.flash(imageOf(folderOf(FIRST)), { pieces: 256 });
    for (const keys of batches) expect((await rig.serve(parcelOf(keys))).action).toBe('refilled');
    return rig;
  }
  const refusal = async (rig, parcel) => {
    const { action, code } = await rig.serve(parcel);
    return action === 'refused' ? code : action;
  };
  const offer = (rig, keys, size) => rig.tell('parcelOffer', keys, { round: keys.sequence, size });

  it('masks with the prime and the pads of each batch, and keeps the older until 8 rounds are spent', async () => {
    const layout = { ...KEYS.layout, prime: 2147469001 };
    const second = { ...SECOND, prime: layout.prime, layout };
    const rig = await device(second);
    expect(await rig.say('left')).toBe('60');
    for (const [keys, round] of [[FIRST, 19], ...[21, 22, 23, 24, 25, 26, 27, 28].map((each) => [second, each])]) {
      expect(await rig.say('link', KEY.older)).toContain(FIRST.parent.psk);
      const [pad, symbols] = [padOf(keys, round), encodeReading(keys.layout, { temp: 21.5, door: true })];
      const masked = symbols.map((symbol, index) => (symbol + pad.readUInt32LE(4 * index)) % keys.prime);
      expect((await rig.round(keys, round)).hex.slice(-32)).toBe(Buffer.from(masked.buffer).toString('hex'));
    }
    const flash = await rig.dump();
    for (const secret of [padOf(FIRST, 20), Buffer.from(FIRST.parent.psk, 'hex')])
      expect(flash.includes(secret)).toBe(false);
  });

  it('refuses other channels, even of the same size, and touches no flash', async () => {
    const [temp, door] = KEYS.layout.channels;
    const layout = compileLayout([{ ...temp, min: '-30' }, door], 6, KEYS.prime);
    const rig = await device();
    expect(await refusal(rig, parcelOf({ ...SECOND, layout }))).toBe(REFUSED.unsupported);
    expect(await rig.say('erasures')).toBe('0');
  });

  it('refuses pieces larger than its buffer, a batch larger than its bank, and pads that are not the terms’', async () => {
    const rig = await device();
    expect(await refusal(rig, PARCELS.good.find(({ pieceBytes }) => pieceBytes > 240).parcel)).toBe(
      REFUSED.unsupported,
    );
    expect(await refusal(rig, parcelOf(batchOf(4, 21, 100)))).toBe(REFUSED.noRoom);
    expect(await refusal(rig, parcelOf(SECOND, { pads: Buffer.alloc(844, 1) }))).toBe(REFUSED.unsupported);
  });

  it('opens nothing with an erased chain key, which anybody could guess', async () => {
    const rig = startRig();
    await rig.flash(imageOf(folderOf(FIRST, { 'refill.json': null })), { pieces: 256 });
    expect(await rig.sent('parcelAsk')).toEqual([]);
    expect(await rig.say('link', KEY.fetch)).toBe('');
    expect(await refusal(rig, parcelOf(SECOND, { chain: 'ff'.repeat(32) }))).toBe(REFUSED.wrongKey);
  });

  it('cannot be made to install a used batch again by reads that fail now and then', async () => {
    const rig = await device(SECOND);
    // As if the power had gone just before the old chain key was erased.
    await rig.say('poke', 512, imageOf(folderOf(FIRST)).subarray(512, 1024));
    await rig.say('hide', 0);
    await rig.boot();
    expect(await rig.round(SECOND, 21)).toBeDefined();
    await rig.say('show', 0);
    await rig.say('hide', 4096);
    await rig.boot({ pieces: 256 });
    expect(await refusal(rig, parcelOf(SECOND))).toBe(REFUSED.wrongKey);
    await rig.say('show', 4096);
    await rig.boot({ pieces: 256, key: KEY.fetch });
    expect(await refusal(rig, parcelOf(THIRD))).toBe('refilled');
  });

  it('uses no pad of a batch while the chain key that opened it cannot be erased', async () => {
    const rig = await device();
    await rig.say('stuck', 512);
    expect(await refusal(rig, parcelOf(SECOND))).toBe(REFUSED.noRoom);
    expect([await rig.round(FIRST, 20), await rig.round(SECOND, 21)]).toEqual([expect.anything(), undefined]);
    expect(await rig.boot()).toBe('flash-failed');
  });

  it('has no room for a third batch until the first is over, and waits before it tries again', async () => {
    const rig = await device(SECOND);
    await rig.round(FIRST, 20);
    expect(await refusal(rig, parcelOf(THIRD))).toBe(REFUSED.noRoom);
    await rig.round(SECOND, 21);
    expect(await refusal(rig, parcelOf(THIRD))).toBe('listen');
    await rig.say('wait', 300_000);
    expect(await refusal(rig, parcelOf(THIRD))).toBe('refilled');
    expect(await rig.round(SECOND, 22)).toBeDefined();
  });

  it('takes only a parcel under its fetch key, then goes back to a link key', async () => {
    const rig = await device(SECOND);
    const { identity, psk } = JSON.parse(PARCELS['refill.json']).fetch;
    await rig.boot({ pieces: 256, key: KEY.fetch });
    expect(await rig.say('link', KEY.fetch)).toContain(`${identity} ${psk}`);
    expect(await rig.round(SECOND, 21)).toBeUndefined();
    expect(await refusal(rig, parcelOf(THIRD))).toBe('refilled');
    await offer(rig, THIRD, 0);
    await rig.steps();
    await offer(rig, THIRD, 0);
    expect(await rig.next()).toMatchObject({ action: 'switch', code: KEY.newest });
  });

  it.each([
    ['a takeover', batchOf(2, 5, 20, { takeover: true })],
    ['a batch after a missed one', batchOf(3, 5, 20)],
  ])('uses %s under its own key only, never for a spent round, and then erases the older', async (_, keys) => {
    const rig = await device();
    await rig.round(FIRST, 5);
    await rig.serve(parcelOf(keys));
    await rig.steps();
    await offer(rig, keys, 0);
    expect(await rig.open(keys, 6)).toMatchObject({ action: 'switch', code: KEY.newest });
    await rig.boot();
    expect(await rig.round(FIRST, 6)).toBeUndefined();
    await rig.open(keys, 6);
    await rig.report(1, true);
    await rig.say('connect', KEY.older);
    expect(await rig.sent('report')).toEqual([]);
    await rig.boot();
    expect(await rig.round(keys, 7)).toBeDefined();
    expect((await rig.dump()).includes(padOf(FIRST, 4))).toBe(false);
    expect(await rig.round(keys, 5)).toBeUndefined();
  });

  it('refuses a takeover that ends before the round it has reached', async () => {
    const rig = await device();
    await rig.round(FIRST, 15);
    expect(await refusal(rig, parcelOf(batchOf(2, 5, 11, { takeover: true })))).toBe(REFUSED.unfit);
  });

  it('goes back to its old relay for the rounds that are left there', async () => {
    const rig = await device({ ...SECOND, parent: batchOf(2, 21, 40, { port: 9000 }).parent });
    await rig.boot();
    await rig.tell('next', FIRST, { round: 12, waitMs: 5000 });
    expect(await rig.next()).toMatchObject({ action: 'switch', code: KEY.older });
    await rig.say('connect', KEY.older);
    expect(await rig.round(FIRST, 12)).toBeDefined();
  });

  it.each([
    ['old', 12, KEY.older, KEY.newest],
    ['new', 21, KEY.newest, KEY.older],
  ])('repeats a report for its %s relay to that relay alone', async (_, round, own, other) => {
    const moved = batchOf(2, 21, 40, { port: 9000 });
    const [rig, keys] = [await device(moved), round < 21 ? FIRST : moved];
    await rig.boot({ key: own });
    await rig.open(keys, round);
    await rig.report(21.5, true);
    const [report] = await rig.sent('report');
    await rig.say('connect', other);
    expect(await rig.sent('report')).toEqual([]);
    await rig.say('receive', `840448${keys.batch}${round.toString(16).padStart(2, '0')}01`);
    expect(await rig.next()).toMatchObject({ action: 'switch', code: own });
    await rig.say('connect', own);
    expect((await rig.sent('report')).map(({ hex }) => hex)).toEqual([report.hex]);
  });

  it('reports during a transfer, sleeps when the relay falls silent, and resumes where it stopped', async () => {
    const [rig, parcel] = [await device(), parcelOf(SECOND)];
    await offer(rig, SECOND, parcel.length);
    await rig.say('receive', `86182148${SECOND.batch}020000590100${parcel.toString('hex', 0, 256)}`);
    expect(await rig.round(FIRST, 1)).toBeDefined();
    await rig.tell('next', FIRST, { round: 2, waitMs: 60_000 });
    for (let tries = 0; tries < 5; tries++) {
      expect((await rig.steps()).at(-1).action).toBe('listen');
      await rig.say('wait', 2000);
    }
    expect((await rig.next()).action).toBe('sleep');
    await rig.say('connect', KEY.newest);
    await offer(rig, SECOND, parcel.length);
    expect((await rig.sent('parcelFetch'))[0].sent).toMatchObject({ offset: 256, length: 256 });
    expect((await rig.serve(parcel)).action).toBe('listen');
    await rig.say('wait', 2000);
    expect((await rig.serve(parcel)).action).toBe('refilled');
  });

  it('ignores a batch that an earlier image left in the second half', async () => {
    const rig = await device(SECOND);
    const other = { ...FIRST, name: 'barn', parent: { ...FIRST.parent, identity: `device.barn@${FIRST.batch}` } };
    await rig.say('poke', 0, imageOf(folderOf(other, { 'refill.json': null })));
    await rig.boot();
    expect([await rig.say('link', KEY.newest), await rig.say('left')]).toEqual([
      expect.stringContaining('device.barn@'),
      '20',
    ]);
  });
}
