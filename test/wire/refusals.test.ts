import { describe, expect, test } from 'vitest';
import { bytesOf } from '../../protocol/wire/chunks.js';
import { decodeMessage, type MessageOf } from '../../protocol/wire/messages.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { until } from '../support/processes.js';
import { WRONG_SHAPES } from './hostile-bytes.js';
import { expectExact, keysOf } from './known-fleet.js';
import { HOPS, LiveFleet } from './live-fleet.js';
import { hugeHeader, RawPeer } from './raw-peer.js';

const OTHER_BATCH = 'ff'.repeat(8);

function chunksFor(fleet: LiveFleet) {
  const { symbols, prime } = keysOf(fleet.dealt, 'server');
  const filled = (length, value = 1) => bytesOf(new Uint32Array(length).fill(1).fill(value, -1));
  const bad = {
    'a symbol equal to p': { chunk: 0, symbols: filled(symbols, prime) },
    'a symbol with its top bit set': { chunk: 0, symbols: filled(symbols, 2 ** 32 - 1) },
    'a symbol too many': { chunk: 0, symbols: filled(symbols + 1) },
    'a byte too few': { chunk: 0, symbols: filled(symbols).subarray(1) },
    'a chunk that does not exist': { chunk: 2 ** 32 - 1, symbols: filled(symbols) },
  };
  return { sound: { chunk: 0, symbols: filled(symbols) }, bad };
}

async function verdictOn(peer: RawPeer, topic: string, message) {
  const verdicts = () => peer.messages.filter((reply) => reply?.type === 'verdict');
  const before = verdicts().length;
  await peer.publish(topic, message);
  return verdictOf((await until('a verdict', () => verdicts()[before])).verdict);
}

describe.each(HOPS)('the %s carries on with the round after', (kind) => {
  test('an oversized packet, which is cut off at its header, before CONNECT too', async () => {
    const fleet = await LiveFleet.start();
    const { address, self, count, enter, metrics } = fleet.hop(kind);
    const result = await fleet.round(async () => {
      // No body is ever sent, so a broker that waited to buffer it would never cut these.
      const cases = [
        [() => RawPeer.dial(address, self), hugeHeader(0x10)],
        [() => RawPeer.dial(address, self), hugeHeader(0x32)],
        [enter, hugeHeader(0x32)],
        [enter, hugeHeader(0x82)],
      ] as const;
      for (const [open, header] of cases) {
        const peer = await open();
        for (const byte of header) await new Promise((resolve) => peer.socket.write(Buffer.of(byte), resolve));
        await peer.cutOff();
      }
      const whole = await enter();
      whole.post(self.up, Buffer.alloc(2000));
      await whole.cutOff();
    });
    expectExact(result);
    expect(count('oversized-packet')).toBe(5);
    expect(await metrics()).toMatch(/"oversized-packet"\} 5\n/);
  });

  test('messages of every wrong shape, and packets that are not MQTT', async () => {
    const fleet = await LiveFleet.start();
    const { self, count, counted, enter } = fleet.hop(kind);
    const result = await fleet.round(async (round) => {
      const peer = await enter();
      const meantForChildren = { type: 'open', batch: fleet.dealt.batch, round, remainingMs: 0 } as const;
      await Promise.all([...Object.values(WRONG_SHAPES), meantForChildren].map((bad) => peer.publish(self.up, bad)));
      peer.socket.write(Buffer.from([0xf0, 0x00]));
      await peer.cutOff();
      await counted('connection-error');
    });
    expectExact(result);
    expect(count(kind === 'relay' ? 'report-malformed' : 'malformed-message')).toBe(
      Object.keys(WRONG_SHAPES).length + 1,
    );
  });

  test('a flood from one child, which is cut off and fills neither memory nor the log', async () => {
    const fleet = await LiveFleet.start();
    const { self, count, enter, metrics } = fleet.hop(kind);
    const [flooder, holder] = kind === 'relay' ? ['c-1', 'c-2'] : ['c', 'a-1'];
    let sent = 0;
    // The flood comes once the child has made its own contribution, and while the round waits for another's.
    const result = await fleet.round(async () => {
      await until('its own report', () => fleet.sent['c-1']);
      const peer = await enter();
      for (; !peer.closed && sent < 50_000; sent++) {
        peer.post(self.up, Buffer.from('flood'));
        if (sent % 50 === 0) await new Promise(setImmediate);
      }
      await peer.cutOff();
    }, [holder, 'c-2']);
    expectExact(
      result,
      result.absent.filter((device) => device.startsWith(flooder)),
    );
    expect(count(kind === 'relay' ? 'report-malformed' : 'malformed-message')).toBeLessThan(2000);
    expect(await metrics()).toMatch(/"flood"\} [1-9]/);
    expect(fleet.logged.length).toBeLessThan(80);
  });
});

describe('a relay', () => {
  test('tells a device what is wrong with a report, and still takes its right one', async () => {
    const fleet = await LiveFleet.start();
    const { self, count, enter } = fleet.hop('relay');
    const { sound, bad } = chunksFor(fleet);
    const result = await fleet.round(async (round) => {
      const peer = await enter();
      const judge = (change) =>
        verdictOn(peer, self.up, { type: 'report', batch: fleet.dealt.batch, round, ...sound, ...change });
      for (const [what, change] of Object.entries(bad)) expect(await judge(change), what).toBe('bad-symbols');
      expect(await judge({ batch: OTHER_BATCH })).toBe('wrong-batch');
      for (const wrong of [0, round + 1, 2 ** 32 - 1]) expect(await judge({ round: wrong })).toBe('not-open');
    });
    expectExact(result);
    expect(['report-bad-symbols', 'report-wrong-batch', 'report-not-open'].map(count)).toEqual([5, 1, 3]);
    expectExact(await fleet.round());
  });

  test('counts a repeated report once, and drops a different one with an alarm, before and after sealing', async () => {
    const fleet = await LiveFleet.start();
    const { self, count, enter, metrics } = fleet.hop('relay');
    const peer = await enter();
    const sendAgain = async () => {
      await until('the first verdict', () => peer.messages.some((message) => message?.type === 'verdict'));
      const first = decodeMessage(fleet.sent['c-1']) as MessageOf<'report'>;
      expect(await verdictOn(peer, self.up, { ...first, ...chunksFor(fleet).sound })).toBe('different-report');
      expect(await verdictOn(peer, self.up, first)).toBe('accepted');
    };
    expectExact(await fleet.round(sendAgain, ['c-2']));
    await sendAgain();
    expect([count('different-report'), count('report-accepted')]).toEqual([2, 2]);
    expect(await metrics()).toMatch(/"different-report"\} 2\n/);
    expect(fleet.logged.join('\n')).toMatch(/ALARM: device "c-1"/);
  });

  test('refuses a report that is well formed but wrongly masked, and the round goes on without it', async () => {
    const fleet = await LiveFleet.start();
    const { self, enter } = fleet.hop('relay');
    const report = { type: 'report', batch: fleet.dealt.batch, ...chunksFor(fleet).sound } as const;
    const result = await fleet.round(async (round) => (await enter()).publish(self.up, { ...report, round }));
    expectExact(result, [self.name]);
    expectExact(await fleet.round());
  });
});

describe('the server', () => {
  const UNSIGNED = { type: 'heading', slot: 0, count: 2, signature: new Uint8Array(64) };

  test('leaves out a relay whose sum or set is out of range, and finishes with the others', async () => {
    const fleet = await LiveFleet.start();
    const { self, count, enter } = fleet.hop('server');
    const peer = await enter();
    const sums = Object.values(chunksFor(fleet).bad).map((chunk) => ({ type: 'sum', ...chunk }));
    const sets = [Uint8Array.of(0b111), Uint8Array.of(3, 0), Uint8Array.of(3)].map((set) => ({ ...UNSIGNED, set }));
    for (const message of [...sums, ...sets]) {
      const result = await fleet.round((round) =>
        peer.publish(self.up, { ...message, batch: fleet.dealt.batch, round } as never),
      );
      expectExact(result, ['c-1', 'c-2']);
    }
    expect([count('bad-symbols'), count('bad-heading')]).toEqual([sums.length, sets.length]);
    expectExact(await fleet.round());
  });

  test('ignores a sum of another batch or round, and a second, different sum', async () => {
    const fleet = await LiveFleet.start();
    const { self, count, enter } = fleet.hop('server');
    const { batch } = fleet.dealt;
    const peer = await enter();
    const send = async (heading) => {
      await peer.publish(self.up, { ...UNSIGNED, set: Uint8Array.of(3), ...heading });
      await peer.publish(self.up, { type: 'sum', ...chunksFor(fleet).sound, ...heading });
    };
    const early = await fleet.round(async (round) => {
      const before = count('stale-message');
      await send({ batch: OTHER_BATCH, round });
      await send({ batch, round: round + 1 });
      expect(count('wrong-batch')).toBe(2);
      expect(count('stale-message')).toBeGreaterThanOrEqual(before + 2);
    });
    expectExact(early);

    const second = fleet.round(async () => {
      const round = early.round + 1;
      const isTaken = (reply) => reply.type === 'sumProgress' && reply.round === round && reply.next > 2;
      const since = peer.messages.findIndex((reply) => reply?.type === 'headedRoster');
      await until('its first sum to be taken', () => peer.messages.slice(since).some(isTaken));
      const before = count('stale-message');
      await send({ batch, round });
      expect(count('stale-message')).toBeGreaterThanOrEqual(before + 2);
    }, ['a-1']);
    expectExact(await second);
  });
});
