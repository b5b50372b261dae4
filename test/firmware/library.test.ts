// The C library against the published vectors, the TypeScript encoder, and a scripted relay.
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { compileLayout, encodeReading } from '../../protocol/channels/layout.js';
import { needs } from '../support/needs.js';
import { suiteFolder } from '../support/processes.js';
import { folderOf, imageOf, KEYS, PARCELS, VECTORS } from './devices.js';
import { parcelBehaviour } from './parcel-behaviour.js';
import { buildRig, inC, KEY, startRig } from './rig.js';
import { roundBehaviour } from './round-behaviour.js';

const folder = suiteFolder();
const SCALAR = VECTORS.layouts.filter(({ layout }) => layout.channels.every(({ type }) => type !== 'vector'));
const hexOf = (symbols) => Buffer.from(Uint32Array.from(symbols).buffer).toString('hex');

const decimal = (bits, low, high) =>
  fc
    .tuple(
      fc.integer({ min: 1, max: bits }).chain((n) => fc.bigInt(-(2n ** BigInt(n)), 2n ** BigInt(n) - 1n)),
      fc.integer({ min: low, max: high }),
    )
    .map(([units, exponent]) => `${units}e${exponent}`);
const flags = { optional: fc.boolean(), clip: fc.boolean() };
const rising = (values) =>
  [...new Map(values.map((text) => [Number(text), text]))].sort(([a], [b]) => a - b).map(([, text]) => text);
const anyNumber = fc
  .record({
    ends: fc.array(decimal(36, -3, 1), { minLength: 2, maxLength: 2 }),
    step: fc.constantFrom('1', '0.01', '0.25', '500', '0.0009765625', '7e-5'),
    variance: fc.boolean(),
    ...flags,
  })
  .map(({ ends, ...rest }) => ({ name: 'x', type: 'number', min: rising(ends)[0], max: rising(ends).at(-1), ...rest }));
const anyHistogram = fc
  .record({ edges: fc.array(decimal(30, -4, 2), { minLength: 3, maxLength: 6 }).map(rising), ...flags })
  .filter(({ edges }) => edges.length > 1)
  .map((rest) => ({ name: 'x', type: 'histogram', ...rest }));
const DRAWN = fc.sample(
  fc
    .tuple(fc.oneof(anyNumber, anyHistogram), fc.constantFrom(2, 30, 100_000))
    .map(([channel, devices]) => compileLayout([channel], devices, 2147483647)),
  { seed: 16, numRuns: 40 },
);
/** Names that would end a comment, or be one name in C. */
const AWKWARD = compileLayout(
  ['a-b', 'a b', 'A_B_1', '*/ #error\\', '温度'].map((name) => ({
    name,
    type: 'category',
    categories: ['??/', '*/\n', 'é'],
  })),
  6,
  2147483647,
);
/** Room for noise makes the limbs narrower. */
const NOISY = compileLayout(
  [{ name: 'x', type: 'number', min: '-9e8', max: '9e8', step: '0.5', variance: true, clip: true }],
  30,
  2147483647,
  { epsilon: 1, delta: null, rounds: 1 },
);
DRAWN.push(NOISY);
const LAYOUTS = [KEYS.layout, AWKWARD, ...SCALAR.map(({ layout }) => layout), ...DRAWN];

describe.skipIf(!needs('cc'))('the C library', () => {
  let program;
  beforeAll(async () => void (program = await buildRig(folder, LAYOUTS)));
  const encode = (rig, layout, values) =>
    rig.say('encode', LAYOUTS.indexOf(layout), layout.prime, layout.limbBase, ...values.map(inC));

  describe('on the vectors', () => {
    it.each(SCALAR)('encodes $about', async ({ layout, good, bad }) => {
      const rig = startRig(program);
      const valuesOf = (reading) =>
        layout.channels.map(({ name, categories }) => categories?.indexOf(reading[name]) ?? reading[name]);
      for (const { reading, symbols } of good)
        expect(await encode(rig, layout, valuesOf(reading))).toBe(hexOf(symbols));
      // C has no way to pass text, a list or a boolean where a number belongs.
      for (const { reading, why } of bad.filter(({ why }) => !['text', 'a list', 'boolean'].includes(why)))
        expect(await encode(rig, layout, valuesOf(reading)), why).toBe('');
    });

    it('reads the messages that a device is sent, and no others', async () => {
      const rig = startRig(program);
      const { good, tolerated, bad } = VECTORS.messages;
      for (const { items, bytes } of [...good, ...tolerated, ...PARCELS.messages])
        expect(await rig.say('decode', bytes)).toBe([1, 3, 4, 7, 31, 33].includes(items[0]) ? items.join(' ') : '');
      for (const { bytes, why } of bad) expect(await rig.say('decode', bytes), why).toBe('');
    });

    const { device } = VECTORS;
    const exported = (files = {}) =>
      imageOf(
        folderOf(KEYS, {
          'node.json': device['node.json'],
          'pads.bin': Buffer.from(device['pads.bin'], 'hex'),
          ...files,
        }),
        512,
        4,
      );

    it('sends the exact reports, under the identity and on the topics of its node.json', async () => {
      const rig = startRig(program);
      await rig.flash(exported(), { unit: 4 });
      const { parent, topics } = KEYS;
      expect(await rig.say('link', KEY.newest)).toBe(
        `127.0.0.1:8884 ${topics.up} ${topics.down} ${parent.identity} ${parent.psk}`,
      );
      expect((await rig.next()).hex).toBe(VECTORS.messages.good.find(({ name }) => name === 'ask-next').bytes);
      for (const { round, reading, messages } of device.rounds)
        expect([(await rig.round(KEYS, round, [reading.temp, reading.door])).hex]).toEqual(messages);
    });

    it('is never exported from a bad file', () => {
      for (const bad of [...device.badNodes, ...device.badFiles, ...device.badPads]) {
        // The agent reads version 2 of node.json, so that vector is sound for it.
        if (JSON.stringify(bad).includes('\\"version\\":2')) continue;
        const files = bad['node.json']
          ? { 'node.json': bad['node.json'] }
          : { 'pads.bin': Buffer.from(bad['pads.bin'], 'hex') };
        expect(() => exported(files), bad.why).toThrow(expect.objectContaining({ code: expect.any(String) }));
      }
    });

    it.each(device.badPads)('passes when its pad in flash is $why', async (bad) => {
      const rig = startRig(program);
      await rig.flash(exported(), { unit: 4 });
      await rig.say('poke', 1024, bad['pads.bin'].slice(88));
      await rig.open(KEYS, bad.round);
      expect(await rig.report(21.5, true)).toBe('bad-pad');
      expect((await rig.steps()).map(({ sent }) => sent?.type)).toEqual(['pass', undefined]);
      expect((await rig.round(KEYS, 102)).hex).toBe(device.rounds[1].messages[0]);
    });

    it.each(PARCELS.good)(
      'installs the parcel of $about',
      async ({ parcel, batch, sequence, terms, files, chainAfter, receipt }) => {
        const rig = startRig(program);
        await rig.flash(exported(), { unit: 4, pieces: 16_384 });
        expect((await rig.sent('parcelAsk'))[0].hex).toBe(PARCELS.messages[0].bytes);
        expect((await rig.serve(parcel)).action).toBe('refilled');
        expect((await rig.sent('parcelAsk'))[0].hex).toBe(`84181e48${batch}0${sequence}50${receipt}`);
        const flash = (await rig.dump()).toString('hex');
        expect(flash).toContain(files['pads.bin'].slice(88));
        expect(flash).toContain(chainAfter);
        expect(flash).not.toContain(JSON.parse(PARCELS['refill.json']).chain);
        await rig.boot();
        expect(await rig.say('link', KEY.newest)).toMatch(
          new RegExp(`^${terms.host}:${terms.port} .* ${PARCELS.node}@${batch} ${terms.linkKey}$`),
        );
        expect(await rig.round({ batch }, terms.firstRound + terms.rounds - 1)).toBeDefined();
      },
    );

    it.each(PARCELS.bad)('refuses a parcel: $why', async ({ parcel, reason }) => {
      const rig = startRig(program);
      await rig.flash(exported(), { unit: 4, pieces: 256 });
      const bytes = Buffer.from(parcel, 'hex');
      const reasons = 'damaged wrong-size not-ours wrong-key replayed too-far-ahead unsupported'.split(' ');
      // An honest offer of an old batch is never fetched, so this one lies about the number.
      if (reason === 'replayed') {
        const batch = bytes.toString('hex', 12, 20);
        await rig.say('receive', `84181f48${batch}0219${bytes.length.toString(16).padStart(4, '0')}`);
        await rig.say('receive', `86182148${batch}020000590100${parcel.slice(0, 512)}`);
      }
      const end =
        reason === 'replayed' ? (await rig.steps()).find(({ action }) => action === 'refused') : await rig.serve(bytes);
      expect([end.action, reasons[end.code]]).toEqual(['refused', reason]);
      await rig.boot({ pieces: 256 });
      expect(await rig.say('left')).toBe('2');
      expect((await rig.serve(PARCELS.good[0].parcel)).action).toBe('refilled');
    });
  });

  it('encodes as the agent does, on drawn layouts, at ties and at edges', async () => {
    const rig = startRig(program);
    let usable = 0;
    expect(NOISY.limbBase).toBeLessThan(2 ** 26);
    for (const [seed, layout] of DRAWN.entries()) {
      const { edges, min, max } = layout.channels[0];
      const near = (edges ?? [min, max]).flatMap((text) => {
        const [units, exponent] = text.split('e');
        return [-1n, 0n, 1n].map((off) => `${BigInt(units) * 1000n + off}e${Number(exponent) - 3}`);
      });
      const ties = [
        '0.5',
        '1.5',
        '-0.125',
        '0.375',
        '250',
        '-750',
        '0.005',
        '-0.015',
        '0.00048828125',
        '1e-300',
        '-1e300',
      ];
      for (const x of [null, ...near, ...ties, ...fc.sample(decimal(63, -22, 4), { seed, numRuns: 20 })]) {
        let expected = '';
        try {
          expected = hexOf(encodeReading(layout, { x }));
          usable++;
        } catch (error) {
          expect(error.code).toBe('bad-reading');
        }
        expect(await encode(rig, layout, [x]), `${x} in ${JSON.stringify(layout)}`).toBe(expected);
      }
    }
    expect(usable).toBeGreaterThan(900);
  });

  it('compiles whatever channels and categories are called', async () => {
    const reading = Object.fromEntries(AWKWARD.channels.map(({ name }) => [name, 'é']));
    expect(await encode(startRig(program), AWKWARD, [2, 2, 2, 2, 2])).toBe(hexOf(encodeReading(AWKWARD, reading)));
  });

  describe('in rounds', () => roundBehaviour(() => startRig(program)));
  describe('across refills', () => parcelBehaviour(() => startRig(program)));
});
