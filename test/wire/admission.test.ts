import { connect } from 'node:net';
import { PSK_CONTEXT } from '../../platform/mqtt/tls-psk.js';
import { describe, expect, test } from 'vitest';
import { parseAddress } from '../../protocol/wire/address.js';
import { until } from '../support/processes.js';
import { expectExact, keysOf } from './known-fleet.js';
import { HOPS, LiveFleet } from './live-fleet.js';
import { only, RawPeer, VERSIONS } from './raw-peer.js';

const WRONG_KEY = 'ab'.repeat(32);

describe.each(HOPS)('who gets into the %s', (kind) => {
  test('nobody without TLS, or with a protocol or cipher that has no forward secrecy', async () => {
    const fleet = await LiveFleet.start();
    const { address, self, counted } = fleet.hop(kind);
    const result = await fleet.round(async () => {
      const peers = [
        new RawPeer(connect(parseAddress(address))),
        RawPeer.dial(address, self, { ...only('TLSv1.2'), ciphers: 'PSK-CHACHA20-POLY1305:PSK-AES128-GCM-SHA256' }),
        RawPeer.dial(address, self, { ...only('TLSv1.1'), ciphers: 'ECDHE-PSK-AES128-CBC-SHA:@SECLEVEL=0' }),
      ];
      for (const peer of peers) expect(await peer.greet({ clientId: self.identity })).toBe(false);
      await counted('handshake-failed', peers.length);
    });
    expectExact(result);
  });

  test.each(VERSIONS)('on %s, only a child with its own key', async (version) => {
    const fleet = await LiveFleet.start();
    const { address, self, other, counted } = fleet.hop(kind);
    const refused = {
      'no key': undefined,
      'a wrong key': { ...self, psk: WRONG_KEY },
      'an unknown identity': { ...self, identity: 'device.nobody@0000000000000000' },
      'its identity in another batch': { ...self, identity: self.identity.replace(/@.*/, '@0000000000000000') },
      "another child's identity": { ...self, identity: other.identity },
      'a device of another cluster': keysOf(fleet.dealt, 'device', 'a-1').parent,
      'the key of the other hop': fleet.hop(kind === 'relay' ? 'server' : 'relay').self,
    };
    const result = await fleet.round(async () => {
      // A client that would fall back to a certificate, if the listener had one.
      const options = { ...only(version), ciphers: 'TLS_CHACHA20_POLY1305_SHA256:ECDHE-PSK-CHACHA20-POLY1305:HIGH' };
      for (const [what, key] of Object.entries(refused)) {
        expect(await RawPeer.dial(address, key, options).greet(), what).toBe(false);
      }
      await counted('handshake-failed', Object.keys(refused).length);
      const honest = RawPeer.dial(address, self, { ...options, ecdhCurve: PSK_CONTEXT.ecdhCurve });
      expect(await honest.greet()).toBe(true);
      expect(honest.socket.getProtocol()).toBe(version);
      expect(honest.socket.getPeerCertificate()).toEqual({});
      expect(honest.socket.getEphemeralKeyInfo()).toMatchObject({ name: 'X25519' });
    });
    expectExact(result);
  });

  test.each(VERSIONS)('on %s, a saved session stands in for no key', async (version) => {
    const { address, self, other } = (await LiveFleet.start()).hop(kind);
    const first = RawPeer.dial(address, self, only(version));
    let session;
    first.socket.on('session', (ticket) => (session = ticket));
    await first.greet();
    await first.ping();
    session ??= first.socket.getSession();
    expect(session).toBeDefined();

    const resuming = { ...only(version), session };
    for (const key of [undefined, { ...self, psk: WRONG_KEY }, { ...other, psk: WRONG_KEY }]) {
      expect(await RawPeer.dial(address, key, resuming).greet()).toBe(false);
    }
    // A stack that always tries to resume falls back to its key, and has that key's rights.
    const again = RawPeer.dial(address, other, resuming);
    expect(await again.greet()).toBe(true);
    expect([await again.subscribe(self.down), await again.subscribe(other.down)]).toEqual([false, true]);
  });

  test('a renegotiation cannot change who is speaking', async () => {
    const { address, self } = (await LiveFleet.start()).hop(kind);
    const peer = RawPeer.dial(address, self, only('TLSv1.2'));
    expect(await peer.greet()).toBe(true);
    peer.socket.renegotiate({}, () => undefined);
    await peer.cutOff();
  });

  test("a client id neither takes over another's connection nor lends its rights", async () => {
    const fleet = await LiveFleet.start();
    const { address, other, enter } = fleet.hop(kind);
    const victim = await RawPeer.enter(address, other, other.down, { clientId: other.identity, clean: false });
    const thief = await enter({ clientId: other.identity, username: other.identity, clean: false });
    expect(await thief.subscribe(other.down)).toBe(false);
    expectExact(await fleet.round());
    await victim.ping();
    expect(thief.all('publish').filter(({ topic }) => topic === other.down)).toEqual([]);
    expect(fleet.logged.join('\n')).not.toMatch(/No link/);
  });

  test('strangers who never finish their handshake are bounded in number, and crowd nobody out', async () => {
    const fleet = await LiveFleet.start();
    const { address, enter } = fleet.hop(kind);
    const result = await fleet.round(async () => {
      const strangers = Array.from({ length: 150 }, () => new RawPeer(connect(parseAddress(address))));
      await fleet.hop(kind).counted('too-many-handshakes', 80);
      await until('the surplus to be cut', () => strangers.filter(({ closed }) => !closed).length <= 70);
      await enter();
    });
    expectExact(result);
  });
});
