import { createPublicKey, verify } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { drawManifest, planBatch } from '../../dealer/deal/batch-plan.js';
import { drawNodeKeys } from '../../dealer/deal/node-files.js';
import {
  publicKeysOf,
  signHeading,
  unwrapSet,
  verifyHeading,
  wrappedSetBytes,
  wrapSet,
} from '../../protocol/batch/relay-secrets.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';

function keysOf(settings = {}) {
  const fleet = uniformFleet({ relays: 3, devices: 9, collusion: 1, ...settings });
  const nodes = [...drawNodeKeys(drawManifest(planBatch(fleet, { rounds: 1 })), '0123456789abcdef')];
  return { nodes, relays: nodes.filter(({ role }) => role === 'relay'), server: nodes.at(-1) };
}
const setOf = (bits) => Uint8Array.from({ length: 9 }, (_, member) => (bits >> member) & 1);
const hex = (bytes) => Buffer.from(bytes).toString('hex');

describe('a signed heading', () => {
  const { relays, server } = keysOf();
  const statement = { round: 7, place: 1, set: Uint8Array.of(5, 1) };
  const signature = signHeading(relays[1], statement);

  it('verifies at every relay and at the server, as plain Ed25519 over the documented bytes', () => {
    for (const keys of [...relays, server]) expect(verifyHeading(keys, statement, signature)).toBe(true);
    const numbers = '0123456789abcdef' + '00000007' + '00000001' + '0000000000000000' + '0501';
    const bytes = Buffer.concat([Buffer.from('hushsum heading 1'), Buffer.from(numbers, 'hex')]);
    const x = Buffer.from(server.publicKeys, 'base64').subarray(32, 64).toString('base64url');
    const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
    expect(verify(null, bytes, key, signature)).toBe(true);
  });

  it('derives the public key of the first test vector in RFC 8032', () => {
    const derived = publicKeysOf(['9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60']);
    expect(hex(Buffer.from(derived, 'base64'))).toBe(
      'd75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a',
    );
  });

  it('holds for no other batch, round, place or set', () => {
    const changes = [{ round: 8 }, { set: Uint8Array.of(4, 1) }, { set: Uint8Array.of(5, 1, 0) }];
    for (const change of [...changes, ...[0, 3, -2, 2 ** 32].map((place) => ({ place }))])
      expect(verifyHeading(server, { ...statement, ...change }, signature)).toBe(false);
    expect(verifyHeading({ ...server, batch: 'f'.repeat(16) }, statement, signature)).toBe(false);
    expect(verifyHeading({ ...server, publicKeys: null }, statement, signature)).toBe(false);
    for (const forged of [signHeading(relays[0], statement), signature.subarray(1), new Uint8Array(64)])
      expect(verifyHeading(server, statement, forged)).toBe(false);
  });
});

describe('a set with private attendance', () => {
  const { relays } = keysOf({ attendance: 'private' });

  it('has one length and a nonce of its own whoever is in it, and any relay opens it', () => {
    const sets = Array.from({ length: 512 }, (_, bits) => setOf(bits));
    const wrapped = sets.map((set) => wrapSet(relays[0], 7, 0, set));
    expect(new Set(wrapped.map(({ length }) => length))).toEqual(new Set([wrappedSetBytes(9, 'private')]));
    expect(new Set(wrapped.map((bytes) => hex(bytes.subarray(0, 16)))).size).toBe(512);
    expect(wrapped.map((bytes) => unwrapSet(relays[2], 7, 0, bytes))).toEqual(sets);
    expect(wrapSet(relays[0], 7, 0, sets[3])).toEqual(wrapped[3]);
  });

  it('looks random from round to round while it stays the same', () => {
    const firstBytes = Array.from({ length: 200 }, (_, round) => wrapSet(relays[0], round, 0, setOf(3))[16]);
    expect(new Set(firstBytes).size).toBeGreaterThan(100);
  });

  it('opens in no other round, place or batch, and not after any change', () => {
    const wrapped = wrapSet(relays[0], 7, 0, setOf(77));
    const stranger = keysOf({ attendance: 'private' }).relays[0];
    expect(unwrapSet(stranger, 7, 0, wrapped)).toBeNull();
    expect([8, 7, 7].map((round, place) => unwrapSet(relays[1], round, 2 * place, wrapped))).toEqual([
      null,
      null,
      null,
    ]);
    const spoiled = [...wrapped.keys()].map((at) => Uint8Array.from(wrapped).with(at, wrapped[at] ^ 1));
    for (const bytes of [...spoiled, wrapped.subarray(1), Uint8Array.of(77, 0)])
      expect(unwrapSet(relays[1], 7, 0, bytes)).toBeNull();
  });

  it('travels as it is with named attendance', () => {
    const [relay] = keysOf().relays;
    expect(wrapSet(relay, 7, 0, setOf(261))).toEqual(Uint8Array.of(5, 1));
    expect(unwrapSet(relay, 7, 0, Uint8Array.of(5, 1))).toEqual(setOf(261));
  });
});

it('gives a signing key to its relay alone, and the attendance key to the relays alone', () => {
  const { nodes, relays } = keysOf({ attendance: 'private' });
  const holders = (secret) => nodes.filter((keys) => JSON.stringify(keys).includes(secret)).map(({ name }) => name);
  for (const { name, signingKey } of relays) expect(holders(signingKey)).toEqual([name]);
  expect(holders(relays[0].attendanceKey)).toEqual(['r1', 'r2', 'r3']);
  expect(keysOf({ recovery: false, attendance: 'private' }).relays[0]).toMatchObject({
    checked: true,
    signingKey: null,
    publicKeys: null,
    attendanceKey: expect.stringMatching(/^[0-9a-f]{128}$/),
  });
});
