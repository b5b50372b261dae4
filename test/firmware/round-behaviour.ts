// A part of library.test.ts, which builds the rig: docs/protocol.md, "A device's rules".
import { expect, it } from 'vitest';
import { batchOf, folderOf, imageOf, padOf } from './devices.js';

const FIRST = batchOf(1, 1, 100);

export function roundBehaviour(startRig) {
  async function device(options = {}) {
    const rig = startRig();
    expect(await rig.flash(imageOf(folderOf(FIRST), 512, options.unit), options)).toBe('ok');
    return rig;
  }
  async function reported(round = 5) {
    const rig = await device();
    await rig.open(FIRST, round);
    await rig.report(21.5, true);
    await rig.tell('next', FIRST, { round: round + 1, waitMs: 60_000 });
    return { rig, report: (await rig.sent('report'))[0] };
  }
  const verdict = (rig, round, code, batch = FIRST.batch) => rig.say('receive', `840448${batch}0${round}${code}`);

  it('refuses to start without its image, on other flash, or in too small a region', async () => {
    const [rig, image] = [startRig(), imageOf(folderOf(FIRST))];
    expect(await rig.flash(Buffer.alloc(0))).toBe('no-image');
    for (const other of [{ sector: 1024 }, { unit: 4 }, { unit: 0 }, { size: 4096 }])
      expect(await rig.flash(image, other)).toBe('wrong-flash');
    image[50] ^= 1;
    expect(await rig.flash(image)).toBe('no-image');
  });

  it('runs a batch that fills the whole region, and leaves its second half alone', async () => {
    const rig = await device({ size: 5120 });
    for (let round = 60; round <= 67; round++) expect(await rig.round(FIRST, round)).toBeDefined();
    await rig.boot();
    for (let round = 68; round <= 100; round++) expect(await rig.round(FIRST, round)).toBeDefined();
  });

  it('repeats the same bytes ever more slowly, and gives up after the grace', async () => {
    const { rig, report } = await reported();
    for (const ms of [800, 1600, 3200, 3200]) {
      expect(await rig.next()).toMatchObject({ action: 'listen', ms });
      await rig.say('wait', ms);
      expect((await rig.open(FIRST, 5)).action).toBe('listen');
    }
    await rig.say('connect', 0);
    expect((await rig.sent('report'))[0].hex).toBe(report.hex);
    await rig.say('wait', 30_000 - 8800);
    expect((await rig.steps()).find(({ action }) => action === 'verdict')).toMatchObject({ round: 5, code: 255 });
  });

  it.each([
    ['00', 0],
    ['01', 1],
    ['190100', 254],
  ])('ends with the verdict %s, and sleeps until the next round', async (bytes, code) => {
    const { rig } = await reported();
    await verdict(rig, 4, '00');
    await verdict(rig, 5, '00', 'ff'.repeat(8));
    await rig.say('wait', 700);
    expect((await rig.next()).action).toBe('listen');
    await verdict(rig, 5, bytes);
    expect(await rig.steps()).toMatchObject([
      { action: 'verdict', round: 5, code },
      { action: 'sleep', round: 6, ms: 59_300 },
    ]);
    expect(await rig.say('left')).toBe('95');
  });

  it('stays awake if the relay cannot tell when the next round opens, and asks again unless it was not understood', async () => {
    for (const answer of [`840748${FIRST.batch}001affffffff`, `840448${'00'.repeat(8)}0002`]) {
      const rig = await device();
      expect(await rig.sent('askNext')).toHaveLength(1);
      await rig.say('receive', answer);
      await rig.say('wait', 10_000);
      expect(await rig.steps()).toMatchObject([{ action: 'listen' }]);
      await rig.say('wait', 50_000);
      expect(await rig.sent('askNext')).toHaveLength(answer.startsWith('8407') ? 1 : 0);
    }
  });

  it('asks again when the round that it was promised does not come', async () => {
    const rig = await device();
    await rig.tell('next', FIRST, { round: 3, waitMs: 500 });
    await rig.say('wait', 500);
    expect(await rig.next()).toMatchObject({ action: 'listen', ms: 2000 });
    await rig.say('wait', 2000);
    expect(await rig.sent('askNext')).toHaveLength(1);
  });

  it('passes on a spent round after a reset, and on a bad reading without spending the pad', async () => {
    const { rig } = await reported();
    await rig.boot();
    await rig.tell('open', FIRST, { round: 5, remainingMs: 20_000 });
    expect(await rig.report(1, true)).toBe('not-asked');
    expect(await rig.sent('pass')).toHaveLength(1);
    const before = await rig.dump();
    await rig.open(FIRST, 6);
    expect(await rig.report(85.1, true)).toBe('bad-reading');
    expect(await rig.sent('pass')).toHaveLength(1);
    expect((await rig.dump()).equals(before)).toBe(true);
  });

  it('sits out a round of another batch or beyond its pads, and one whose deadline has passed', async () => {
    const rig = await device();
    for (const [keys, round] of [
      [batchOf(2, 1, 9), 1],
      [FIRST, 0],
      [FIRST, 101],
    ])
      expect(await rig.round(keys, round)).toBeUndefined();
    await rig.tell('open', FIRST, { round: 1, remainingMs: 4e9 });
    expect((await rig.steps()).at(-1)).toMatchObject({ action: 'measure', ms: 20_000 });
    await rig.say('wait', 20_000);
    expect(await rig.report(1, true)).toBe('not-asked');
  });

  it('drops a report for a higher round, and ignores a lower one only meanwhile', async () => {
    const { rig } = await reported();
    expect((await rig.open(FIRST, 4)).action).toBe('listen');
    await rig.tell('open', FIRST, { round: 6, remainingMs: 20_000 });
    expect((await rig.steps()).slice(-2)).toMatchObject([
      { action: 'verdict', round: 5, code: 255 },
      { action: 'measure', round: 6 },
    ]);
    expect(await rig.open(FIRST, 4)).toMatchObject({ action: 'measure', round: 6 });
    await rig.say('pass');
    expect(await rig.round(FIRST, 4)).toBeDefined();
  });

  it('sends nothing of a reading when the flash fails, or its channels are not the batch’s', async () => {
    const rig = await device();
    await rig.open(FIRST, 1);
    await rig.say('fail', 1);
    expect(await rig.report(1, true)).toBe('flash-failed');
    await rig.say('fail', 0);
    expect(await rig.sent('report')).toEqual([]);
    await rig.boot({ layout: 7 });
    await rig.open(FIRST, 1);
    expect(await rig.report(1)).toBe('other-layout');
    expect(await rig.sent('report')).toEqual([]);
  });

  it.each([1, 4, 32])(
    'wipes a pad on NOR with units of %i before its report leaves, and spares its neighbours',
    async (unit) => {
      const rig = await device({ unit, nor: true });
      await rig.open(FIRST, 2);
      await rig.report(1, true);
      const flash = await rig.dump();
      expect([1, 2, 3].map((round) => flash.includes(padOf(FIRST, round)))).toEqual([true, false, true]);
    },
  );

  it('erases a sector of write-once flash when 8 rounds beyond it are spent, and only once', async () => {
    const rig = await device({ unit: 32, size: 16_384 });
    const held = async () => {
      const flash = await rig.dump();
      return [1, 2, 16, 17, 99].filter((round) => flash.includes(padOf(FIRST, round)));
    };
    // A sector holds 16 pads. Round 2 is skipped, and the absurd round 90 burns no other.
    for (const round of [1, 90, 16, 17, 18, 19, 20, 21, 22, 23]) expect(await rig.round(FIRST, round)).toBeDefined();
    expect(await held()).toEqual([1, 2, 16, 17, 99]);
    for (const round of [24, 25]) {
      await rig.boot();
      await rig.round(FIRST, round);
      expect([await held(), await rig.say('erasures')]).toEqual([[17, 99], '1']);
    }
  });
}
