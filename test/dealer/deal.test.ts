import { readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { dealBatch } from '../../dealer/deal/deal.js';
import { keyBytes } from '../../dealer/deal/holders.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { bytesOf } from '../../protocol/wire/chunks.js';
import { defineFleet, uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { combination, firstDifference, mod, power, rankOf, secretsOf, subsets } from '../support/bigint-field.js';
import { filesUnder, readDealt } from '../support/dealt-files.js';
import { scratchFolder } from '../support/processes.js';

const vector = (length) => ({ v: { type: 'vector', length, min: 0, max: 9, step: 1 } });

async function deal(fleet, options, wrap = (disk) => disk) {
  const out = scratchFolder();
  await dealBatch(fleet, options, (folder) => wrap(new FolderDisk(join(out, folder), { durable: false })));
  return { out, ...readDealt(out) };
}

const total = (rows, p) =>
  combination(
    rows.map(() => 1),
    rows,
    p,
  );

/** A stretch of a stream that was left empty or dealt twice shows as repeats; chance makes only a few. */
function expectFresh(rows, p) {
  const symbols = rows.flatMap((row) => [...row]);
  expect(symbols.every((symbol) => symbol < p)).toBe(true);
  expect(symbols.length - new Set(symbols).size).toBeLessThan(3 + (5 * symbols.length ** 2) / p);
}

/** Each relay holds Z[L − 1] − Σ (j + 2)·Z[j] for each of its devices and rounds. */
function expectCheckSymbols({ manifest: { layout, prime, rounds }, relays, devices }) {
  const L = layout.symbols;
  const residue = (pad) => pad.reduce((sum, z, j) => sum + BigInt(j === L - 1 ? 1 : -j - 2) * BigInt(z), 0n);
  const all = devices.map((device) => device.pad());
  for (const relay of relays) {
    const pads = all.splice(0, relay.keys.members.length);
    const ofRound = (_, round) => pads.map((pad) => mod(residue(pad.subarray(round * L, (round + 1) * L)), prime));
    expect([...relay.checks()]).toEqual(Array.from({ length: rounds }, ofRound).flat());
  }
}

describe('with recovery', () => {
  const uneven = defineFleet({
    collusion: 1,
    relays: [2, 3, 1, 2].map((devices, u) => ({ name: `r${u}`, devices })),
    channels: vector(4),
  });
  const tiny = (length) => uniformFleet({ relays: 2, devices: 2, collusion: 0, channels: vector(length) });

  it.each([
    ['in one tile', uneven, { rounds: 7 }],
    ['two rounds at a time', uneven, { rounds: 7, tileSymbols: 440 }],
    ['in tiles narrower than a round', uneven, { rounds: 3, tileSymbols: 120 }],
    ['one symbol at a time', uneven, { rounds: 2, tileSymbols: 1 }],
    ['with a higher threshold', uniformFleet({ relays: 3, devices: 2, collusion: 1, threshold: 3 }), { rounds: 9 }],
    ['for shares that take several blocks and writes', tiny(4999), { rounds: 4 }],
    ['for a vector of several chunks, split across tiles', tiny(16_010), { rounds: 2, tileSymbols: 120_000 }],
  ])('any k shares rebuild the source key and the relay pads, dealt %s', async (_, fleet, options) => {
    const { manifest, relays, devices } = await deal(fleet, options);
    const { prime: p, design } = manifest;
    const R = Math.max(...fleet.relays.map((relay) => relay.devices.length)) + fleet.collusion;
    const shares = relays.map((relay) => relay.shares());
    const pads = devices.map((device) => device.pad());
    const relayPads = relays.map((relay) => relay.pad());
    expect(shares[0]).toHaveLength(R + relays.length);

    for (const group of subsets(
      relays.map(({ keys }) => keys.index),
      fleet.threshold,
    )) {
      const secrets = shares[0].map((_, row) =>
        secretsOf(
          group.map((u) => u + 1),
          group.map((u) => shares[u][row]),
          p,
        ),
      );
      pads.forEach((pad, i) => {
        const h = Array.from({ length: R }, (_, k) => power(design.omega, i * (k + 1), p));
        expect(firstDifference(pad, combination(h, secrets, p))).toBe(-1);
      });
      relayPads.forEach((pad, u) => expect(firstDifference(pad, secrets[R + u])).toBe(-1));
    }
    expect(total(pads, p).some(Boolean)).toBe(false);
    expectCheckSymbols({ manifest, relays, devices });
    expectFresh([pads[0], relayPads[0], total(relayPads, p), shares[0].at(-1)], p);
  });

  it('relay pads and any k − 1 shares are independent of the device pads and of each other', async () => {
    const { manifest, relays, devices } = await deal(uneven, { rounds: 8 });
    const secrets = [...devices, ...relays].map((node) => node.pad());
    const [R, U, k] = [4, 4, 3];
    expect(rankOf(secrets, manifest.prime)).toBe(R + U);
    for (const group of subsets(relays, k - 1)) {
      expect(rankOf([...secrets, ...group.flatMap((relay) => relay.shares())], manifest.prime)).toBe(k * (R + U));
    }
  });
});

describe("in the paper's protocol", () => {
  it.each([
    ['vandermonde', 4],
    ['cyclic', 5],
    ['baseline', 7],
  ])('%s pads cancel and have rank %i', async (keys, rate) => {
    const fleet = uniformFleet({ relays: 4, devices: 2, collusion: 1, recovery: false, keys, channels: vector(4) });
    const { manifest, devices, relays } = await deal(fleet, { rounds: 6, tileSymbols: 100 });
    const pads = devices.map((device) => device.pad());
    expect(total(pads, manifest.prime).some(Boolean)).toBe(false);
    expect(rankOf(pads, manifest.prime)).toBe(rate);
    expectFresh(pads, manifest.prime);
    expect(filesUnder(relays[0].folder).map((path) => basename(path))).toEqual(['checks.bin', 'node.json']);
    expectCheckSymbols({ manifest, relays, devices });
    expect(relays[0].keys.omega).toBeNull();
  });

  it('an element of an extension field is B consecutive symbols, across rounds and tiles', async () => {
    const fleet = uniformFleet({ relays: 12, devices: 2, collusion: 8, recovery: false, channels: vector(6) });
    const { manifest, devices, relays } = await deal(fleet, { rounds: 53, tileSymbols: 1100 });
    expectCheckSymbols({ manifest, relays, devices });
    const { extensionDegree: B, sourceKeyRate: R } = manifest.design;
    const pads = devices.map((device) => device.pad());
    expect([R, B > 1, manifest.layout.symbols % B > 0, pads[0].length % B > 0]).toEqual([19, true, true, true]);
    expect(total(pads, manifest.prime).some(Boolean)).toBe(false);
    expectFresh(pads, manifest.prime);

    // Each element of all the pads together is a linear image of R·B symbols. Cut anywhere else, the rank is higher.
    const elements = Array.from({ length: R * B + 4 }, (_, e) =>
      pads.flatMap((pad) => [...pad.subarray(e * B, (e + 1) * B)]),
    );
    expect(elements.at(-1)).toHaveLength(24 * B);
    expect(rankOf(elements, manifest.prime)).toBe(R * B);
  });
});

describe("a node's folder", () => {
  const fleet = uniformFleet({ relays: 3, devices: 2, collusion: 1, channels: vector(3) });

  it('holds its own secrets, the link keys of its children, and nothing else', async () => {
    const { out, server, relays, devices, manifest } = await deal(fleet, { rounds: 2 });
    const holders = (secret) =>
      filesUnder(out)
        .filter((path) => readFileSync(join(out, path)).includes(secret))
        .map((path) => path.replace(/\/batches.*/, ''));
    const firstRound = (row) => Buffer.from(bytesOf(row.subarray(0, manifest.layout.symbols)));

    devices.forEach(({ keys, pad }, i) => {
      const relay = relays[i >> 1].keys;
      expect(keys.parent.psk).toMatch(/^[0-9a-f]{64}$/);
      expect(holders(keys.parent.psk)).toEqual([`devices/${keys.name}`, `relays/${relay.name}`]);
      expect(holders(firstRound(pad()))).toEqual([`devices/${keys.name}`]);
      expect(relay.members[i % 2]).toEqual({ name: keys.name, psk: keys.parent.psk });
      expect(keys.parent.address).toEqual(relay.address);
    });
    relays.forEach(({ keys, pad, shares }, u) => {
      expect(holders(keys.parent.psk)).toEqual([`relays/${keys.name}`, 'server']);
      for (const row of [pad(), ...shares()]) expect(holders(firstRound(row))).toEqual([`relays/${keys.name}`]);
      expect(server.keys.members[u]).toEqual({ name: keys.name, psk: keys.parent.psk });
    });
    const points = [1, 2];
    const sourceKey = secretsOf(
      points,
      points.map((x) => relays[x - 1].shares()[0]),
      manifest.prime,
    );
    expect(holders(firstRound(sourceKey))).toEqual([]);
    expect(filesUnder(server.folder).map((path) => basename(path))).toEqual(['manifest.json', 'node.json']);
  });

  it('has key files of the size that a plan promises', async () => {
    const { relays, devices, manifest } = await deal(fleet, { rounds: 5 });
    const size = ({ folder }) =>
      filesUnder(folder)
        .filter((path) => path.endsWith('.bin'))
        .reduce((sum, path) => sum + statSync(join(folder, path)).size, 0);
    const [device, relay] = [size(devices[0]), size(relays[0])];
    expect(keyBytes(manifest, 5)).toEqual({ device, relay, total: 6 * device + 3 * relay });
  });

  it('shares no key or id with another batch of the same fleet', async () => {
    const [a, b] = [await deal(fleet, { rounds: 2 }), await deal(fleet, { rounds: 2 })];
    expect(a.batch).not.toBe(b.batch);
    expect(a.manifest.lineage).not.toBe(b.manifest.lineage);
    expect(a.devices[0].keys.parent.psk).not.toBe(b.devices[0].keys.parent.psk);
    expectFresh(
      [a, b].flatMap(({ devices, relays }) => [devices[0].pad(), relays[0].pad()]),
      a.manifest.prime,
    );
  });

  it('is refused where the disk would merge it with another', async () => {
    const shared = new FolderDisk(scratchFolder(), { durable: false });
    await expect(dealBatch(fleet, { rounds: 1 }, () => shared)).rejects.toThrow(/"r1-2" would share its folder/);
  });
});

describe('dealing', () => {
  const fleet = uniformFleet({ relays: 2, devices: 2, collusion: 1, channels: vector(9) });

  /** Notes each call, and keeps the memory from which key files were written. */
  function watched(events, buffers) {
    return (disk) => ({
      syncNow: () => events.push('sync'),
      open(path, mode) {
        events.push(basename(path));
        const file = disk.open(path, mode);
        const write = file.write.bind(file);
        file.write = (bytes, position) => {
          if (path.endsWith('.bin') && position > 0 && bytes.length > 4) buffers.add(bytes.buffer);
          write(bytes, position);
        };
        return file;
      },
    });
  }

  it('syncs every key before it writes a node.json, and reports progress to the end', async () => {
    const [events, shares] = [[], []];
    await deal(fleet, { rounds: 3, onProgress: (done, all) => shares.push(done / all) }, watched(events, new Set()));
    const kinds = events.map((event) => event.split('.').at(-1));
    expect(kinds.filter((kind, i) => kind !== kinds[i - 1])).toEqual(['bin', 'sync', 'json', 'sync']);
    expect(shares).toEqual(shares.toSorted((a, b) => a - b));
    expect(shares.at(-1)).toBe(1);
  });

  it.each([false, true])('leaves no key in its buffers (stopped early: %s)', async (stop) => {
    const [buffers, abort] = [new Set(), new AbortController()];
    const onProgress = (done) => stop && done > 100 && abort.abort(new Error('stopped'));
    const dealing = deal(
      fleet,
      { rounds: 3, tileSymbols: 15 * 7, signal: abort.signal, onProgress },
      watched([], buffers),
    );
    await (stop ? expect(dealing).rejects.toThrow('stopped') : dealing);
    expect(buffers.size).toBeGreaterThan(0);
    for (const buffer of buffers) expect(new Uint8Array(buffer).some(Boolean)).toBe(false);
  });
});
