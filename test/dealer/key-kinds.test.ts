import { cpSync, linkSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { auditBatch } from '../../dealer/audit/batch.js';
import { provision } from '../../dealer/provision.js';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { installBatch } from '../../platform/keys/key-install.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { KEY_KINDS } from '../../platform/keys/kinds.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { filesUnder } from '../support/dealt-files.js';
import { scratchFolder } from '../support/processes.js';

const fleet = uniformFleet({ relays: 3, devices: 2, collusion: 1 });
const ROUNDS = 4;

/** A relay that has been given two batches. `kept` has a hard link to each key file of the first, by name. */
async function refilledRelay() {
  const root = scratchFolder();
  const [first, second, node] = ['1', '2', 'node'].map((name) => join(root, name));
  const dealt = await provision(fleet, { rounds: ROUNDS, out: first, durable: false });
  const next = await provision(fleet, { rounds: ROUNDS, out: second, after: first, fromRound: 3, durable: false });
  cpSync(join(first, 'relays/r1'), node, { recursive: true });
  await installBatch(node, join(second, 'relays/r1'));
  const disk = new FolderDisk(node, { durable: false });
  const folder = join(node, 'batches', dealt.batch);
  const names = readdirSync(folder).filter((name) => name !== 'node.json');
  for (const name of names) linkSync(join(folder, name), join(root, name));
  const keyring = new Keyring(disk, 'relay');
  onTestFinished(() => keyring.close());

  /** By file, which of the first batch's rounds are all zero. */
  const erased = () =>
    names.map((name) => {
      const body = readFileSync(join(root, name)).subarray(KEY_HEADER_BYTES);
      const size = body.length / ROUNDS;
      return [1, 2, 3, 4].filter((round) => !body.subarray((round - 1) * size, round * size).some(Boolean));
    });
  return { first, node, dealt, next, names, keyring, erased };
}

function expectEveryKindErased({ names, keyring, erased, node, next }) {
  expect(names.sort()).toEqual(
    Object.keys(KEY_KINDS)
      .map((kind) => `${kind}.bin`)
      .sort(),
  );
  keyring.erase(2, 2);
  expect(erased()).toEqual(names.map(() => [2]));
  keyring.retireVoided(3);
  expect(erased()).toEqual(names.map(() => [1, 2, 3, 4]));
  expect(filesUnder(node)).toEqual([...names, 'node.json'].sort().map((name) => `batches/${next.batch}/${name}`));
}

it('erases a spent round, and then a voided batch, in every kind of key file', async () => {
  expectEveryKindErased(await refilledRelay());
});

it('deals, sizes, copies, erases, removes and audits a new kind that is only a row of the table', async () => {
  KEY_KINDS.spare = {
    size: ({ role, symbols }) => (role === 'relay' ? { symbols, rows: 1 } : null),
    dealt: (keys, place) => keys.relayPad(place),
  };
  onTestFinished(() => void delete KEY_KINDS.spare);
  const relay = await refilledRelay();
  const { first, dealt } = relay;
  expectEveryKindErased(relay);
  const keyFiles = filesUnder(first).filter((path) => path.endsWith('.bin'));
  expect(dealt.bytes).toBe(keyFiles.reduce((sum, path) => sum + statSync(join(first, path)).size, 0));

  const checksums = () => auditBatch(first).checks.find(({ name }) => name === 'checksums');
  expect(checksums()).toMatchObject({ status: 'pass', detail: `every block of ${keyFiles.length} key files matches` });
  const path = join(first, 'relays/r2/batches', dealt.batch, 'spare.bin');
  const bytes = readFileSync(path);
  bytes[bytes.length - 5] ^= 1;
  writeFileSync(path, bytes);
  expect(checksums()).toMatchObject({ status: 'fail', detail: expect.stringMatching(/r2.*spare.bin is damaged/) });
});
