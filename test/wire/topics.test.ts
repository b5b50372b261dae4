import { describe, expect, test } from 'vitest';
import { expectExact } from './known-fleet.js';
import { HOPS, LiveFleet } from './live-fleet.js';
import { RawPeer } from './raw-peer.js';

describe.each(HOPS)('what a child may say and hear at the %s', (kind) => {
  /** A message that takes its sender out of the round, so that it shows if it is believed. */
  const bowOut = (fleet: LiveFleet, round: number) => {
    const { batch } = fleet.dealt;
    return kind === 'relay'
      ? { type: 'pass' as const, batch, round }
      : { type: 'verdict' as const, batch, round, verdict: 8 };
  };

  test("a publish on another's topic, or on $SYS, is acknowledged, counted and dropped", async () => {
    const fleet = await LiveFleet.start();
    const { address, self, other, count, enter, metrics } = fleet.hop(kind);
    const victim = await RawPeer.enter(address, other, other.down);
    const peer = await enter();
    const topics = [other.up, other.down, self.down, `${self.up}/x`, '$SYS/x/new/clients', 'hushsum/nowhere'];
    const forged = Buffer.from('c0');
    const result = await fleet.round(async (round) => {
      for (const topic of topics) {
        await peer.publish(topic, bowOut(fleet, round));
        // On $SYS, a client id as the payload is how aedes is told to disconnect that client.
        await peer.publish(topic, forged);
      }
    });
    expectExact(result);
    expect(count('forbidden-publish')).toBe(2 * topics.length);
    expect(await metrics()).toMatch(/"forbidden-publish"\} 12\n/);
    await Promise.all([victim.ping(), peer.ping()]);
    const heard = [...victim.messages, ...peer.messages].map((message) => message?.type);
    expect(heard).toContain('open');
    expect(heard).not.toContain(undefined);
    expect(fleet.logged.join('\n')).not.toMatch(/No link/);
  });

  test("it hears only its own topic: no other's report, sum or answer, and no result", async () => {
    const fleet = await LiveFleet.start();
    const { self, other, count, enter } = fleet.hop(kind);
    const peer = await enter();
    const wildcards = ['#', '+/#', 'hushsum/#', other.up.replace(`/${other.name}/`, '/+/'), `${self.down}/#`];
    const filters = [other.up, other.down, self.up, ...wildcards, '$SYS/#', `$share/g/${other.up}`, 'hushsum/nowhere'];
    for (const filter of filters) expect(await peer.subscribe(filter), filter).toBe(false);
    expect(count('forbidden-subscription')).toBe(filters.length);

    // A forbidden filter does not ride along with an allowed one.
    const subscriptions = [self.down, '#'].map((topic) => ({ topic, qos: 1 }));
    peer.send({ cmd: 'subscribe', messageId: 999, subscriptions });
    await peer.ping();
    expectExact(await fleet.round());
    await peer.ping();
    expect(new Set(peer.all('publish').map(({ topic }) => topic))).toEqual(new Set([self.down]));
    const allowed =
      kind === 'relay' ? ['open', 'verdict'] : ['hello', 'open', 'headedRoster', 'sumProgress', 'answerProgress'];
    expect(peer.messages.map((message) => message?.type)).toContain('open');
    for (const message of peer.messages) expect(allowed).toContain(message?.type);
  });

  test('a will is never published, not even on its own topic', async () => {
    const fleet = await LiveFleet.start();
    const { address, self, other, count, counted } = fleet.hop(kind);
    const victim = await RawPeer.enter(address, other, other.down);
    const result = await fleet.round(async () => {
      for (const [index, topic] of [self.up, other.up, other.down].entries()) {
        const will = { topic, payload: Buffer.from('will'), qos: 1, retain: true };
        // A second CONNECT is a protocol error, which is when a will is due.
        (await RawPeer.enter(address, self, undefined, { will })).send({ cmd: 'connect', clientId: 'again' });
        await counted('connection-error', index + 1);
      }
    });
    expectExact(result);
    await victim.ping();
    expect(victim.messages).not.toContain(null);
    expect(['forbidden-publish', 'report-malformed', 'malformed-message'].map(count)).toEqual([0, 0, 0]);
  });

  test('nothing is retained or queued for a later connection', async () => {
    const fleet = await LiveFleet.start();
    const { address, self, other, enter } = fleet.hop(kind);
    const first = await enter({ clean: false });
    for (const topic of [self.up, self.down, other.down])
      await first.publish(topic, Buffer.from('kept'), { retain: true });
    first.socket.destroy();
    expectExact(await fleet.round());
    for (const child of [self, other]) {
      const later = await RawPeer.enter(address, child, child.down, { clean: false });
      await later.ping();
      expect(later.all('connack')[0].sessionPresent).toBe(false);
      // The acknowledgement of the slowest relay's answer may still be on its way.
      expect(later.messages.filter((message) => message?.type !== 'answerProgress')).toEqual([]);
    }
  });

  test('QoS 2, which would make the broker keep state, ends the connection', async () => {
    const fleet = await LiveFleet.start();
    const { self, enter } = fleet.hop(kind);
    const peer = await enter();
    const result = await fleet.round(async (round) => {
      peer.post(self.up, bowOut(fleet, round), { qos: 2 });
      await peer.cutOff();
    });
    expectExact(result);
  });
});
