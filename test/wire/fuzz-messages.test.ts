import { Decoder } from 'cbor-x/index-no-eval';
import fc from 'fast-check';
import { generate } from 'mqtt-packet';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MAX_CONTROL_PACKET_BYTES, PacketMeter } from '../../platform/mqtt/packet-meter.js';
import { decodeMessage, encodeMessage, MAX_OVERHEAD_BYTES } from '../../protocol/wire/messages.js';
import { BOMBS, SOUND, WRONG_SHAPES } from './hostile-bytes.js';
import { hugeHeader } from './raw-peer.js';

const RUNS = { seed: 20_240, numRuns: 500 };
const uint = fc.oneof(fc.constantFrom(0, 23, 24, 255, 256, 65_535, 65_536, 2 ** 31, 2 ** 32 - 1), fc.nat());
const bytes = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array));
const batch = fc.uint8Array({ minLength: 8, maxLength: 8 }).map((array) => Buffer.from(array).toString('hex'));
const shaped = (type, fields) =>
  fc.record({ type: fc.constant(type), batch, round: uint, ...fields }, { noNullPrototype: true });
const message = fc.oneof(
  shaped('pass', {}),
  shaped('open', { remainingMs: uint }),
  shaped('report', { chunk: uint, symbols: bytes }),
  shaped('roster', { relays: bytes, devices: bytes }),
  shaped('standing', { nonce: uint, highestRound: uint, highestRoster: uint }),
) as fc.Arbitrary<never>;

describe('decodeMessage', () => {
  test.each(Object.entries({ ...WRONG_SHAPES, ...BOMBS }))('refuses %s', (_, hostile) => {
    expect(decodeMessage(hostile)).toBeNull();
  });

  test('never shows cbor-x a tag, a map, a nest or a length that is not there', () => {
    const decode = vi.spyOn(Decoder.prototype, 'decode');
    onTestFinished(() => decode.mockRestore());
    const named = Object.entries(WRONG_SHAPES).filter(([name]) => /tag|map|array|bignum|call|string/.test(name));
    for (const [, hostile] of [...named, ...Object.entries(BOMBS)]) decodeMessage(hostile);
    expect(decode).not.toHaveBeenCalled();
    expect(decodeMessage(SOUND)).toEqual({ type: 'pass', batch: '0102030405060708', round: 1 });
    expect(decode).toHaveBeenCalledOnce();
  });

  test('gives back what was encoded, at any alignment, and refuses every truncation', () => {
    const property = fc.property(message, fc.nat(3), fc.nat(), (sent, shift, cut) => {
      const wire = Buffer.concat([Buffer.alloc(shift), encodeMessage(sent)]).subarray(shift);
      expect(decodeMessage(wire)).toEqual(sent);
      expect(decodeMessage(wire.subarray(0, cut % wire.length))).toBeNull();
    });
    fc.assert(property, RUNS);
  });

  test('turns damaged or random bytes into null, or into a well-formed message no larger than they are', () => {
    const edits = fc.array(fc.tuple(fc.nat(24), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const damaged = fc.tuple(message, edits).map(([sent, changes]) => {
      const wire = Buffer.from(encodeMessage(sent));
      for (const [at, byte] of changes) wire[at % wire.length] = byte;
      return wire;
    });
    const outcomes = new Set<boolean>();
    const property = fc.property(fc.oneof(damaged, damaged, bytes), (wire) => {
      const decoded = decodeMessage(wire);
      outcomes.add(decoded === null);
      if (decoded === null) return;
      const again = Buffer.from(encodeMessage(decoded));
      expect(again.length).toBeLessThanOrEqual(wire.length);
      expect(decodeMessage(again)).toEqual(decoded);
    });
    fc.assert(property, { ...RUNS, numRuns: 4000 });
    expect(outcomes.size).toBe(2);
  });
});

describe('encodeMessage', () => {
  const report = { type: 'report', batch: '0102030405060708', round: 2 ** 32 - 1, chunk: 0 } as const;

  test('writes plain CBOR: no tag on a byte string, and no float for a large round', () => {
    const wire = encodeMessage({ ...report, symbols: Uint8Array.of(1, 0, 0, 0) });
    expect(Buffer.from(wire).toString('hex')).toBe(
      '85' + '02' + '480102030405060708' + '1affffffff' + '00' + '4401000000',
    );
  });

  test('leaves an earlier message intact, and adds no more than the stated overhead', () => {
    const symbols = (fill) => new Uint8Array(fill % 2 ? 64_000 : 8).fill(fill);
    const wires = Array.from({ length: 40 }, (_, fill) =>
      encodeMessage({ ...report, chunk: 300, symbols: symbols(fill) }),
    );
    wires.forEach((wire, fill) => {
      expect(Buffer.compare(wire.subarray(-symbols(fill).length), symbols(fill))).toBe(0);
      expect(wire.length - symbols(fill).length).toBeLessThanOrEqual(MAX_OVERHEAD_BYTES);
    });
  });
});

describe('PacketMeter', () => {
  const MAX_PAYLOAD = 20_000;
  const publish = (size) =>
    generate({ cmd: 'publish', topic: 't', qos: 1, messageId: 1, payload: Buffer.alloc(size, 0xff) } as never);
  const packet = fc.oneof(
    fc.constantFrom(generate({ cmd: 'pingreq' }), generate({ cmd: 'puback', messageId: 0xffff })),
    fc.oneof(fc.nat(200), fc.constantFrom(122, 123, 16_378, 16_379, MAX_PAYLOAD)).map(publish),
  );
  const cuts = fc.array(fc.oneof(fc.nat(4), fc.nat(30_000)), { maxLength: 40 });

  /** The packets counted, or null, however the stream is cut. */
  function measure(stream: Buffer, lengths: number[]) {
    const meter = new PacketMeter();
    let [at, packets] = [0, 0];
    for (const length of [...lengths, stream.length]) {
      const counted = meter.measure(stream.subarray(at, (at += length)), MAX_PAYLOAD);
      if (counted === null) return null;
      packets += counted;
    }
    return packets;
  }

  test('counts the packets of a stream however it is cut, and refuses an oversized one by its header', () => {
    const control = Buffer.of(0x82, 0x81, MAX_CONTROL_PACKET_BYTES / 128);
    const endless = Buffer.of(0x30, 0x80, 0x80, 0x80, 0x80, 0x80);
    const oversized = fc.constantFrom(hugeHeader(0x30), publish(MAX_PAYLOAD + 200).subarray(0, 4), control, endless);
    const property = fc.property(fc.array(packet, { maxLength: 8 }), oversized, cuts, (packets, header, lengths) => {
      expect(measure(Buffer.concat(packets), lengths)).toBe(packets.length);
      expect(measure(Buffer.concat([...packets, header]), lengths)).toBeNull();
    });
    fc.assert(property, RUNS);
  });

  test('judges random bytes alike however they are cut', () => {
    fc.assert(
      fc.property(bytes, cuts, (stream, lengths) => measure(stream, lengths) === measure(stream, [])),
      RUNS,
    );
  });
});
