// The audit of every node.json in a batch.
import { isDeepStrictEqual } from 'node:util';
import { KEY_KINDS, keyFileKinds, keyFilePath, type KeyKind } from '../../platform/keys/kinds.js';
import { readText, type Disk } from '../../platform/storage/disk.js';
import { deviceCount } from '../../protocol/fleet/fleet.js';
import { decodeManifest, type Manifest } from '../../protocol/batch/manifest.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { batchFiles, decodeNodeKeys, type NodeKeys, type RelayKeys } from '../../protocol/batch/node-keys.js';
import { ATTENDANCE_KEY_BYTES, publicKeysOf, SIGNING_KEY_BYTES } from '../../protocol/batch/relay-secrets.js';
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { Faults, type Check } from './check.js';
import { drawNodeKeys, LINK_KEY_BYTES } from '../deal/node-files.js';

const DRAWN = new Set(['psk', 'signingKey', 'publicKeys', 'attendanceKey']);

/** Of each drawn key it leaves only whether there is one. */
function withoutDrawnKeys(keys: NodeKeys): Record<string, unknown> {
  const text = JSON.stringify(keys, (name, value: unknown) => (DRAWN.has(name) ? value !== null : value));
  return JSON.parse(text) as Record<string, unknown>;
}

function isKey(hex: string, bytes: number): boolean {
  return hex.length === 2 * bytes && /^[0-9a-f]*$/.test(hex);
}

/** What is wrong with a relay's signing or attendance key, given the first relay's file. */
function relaySecretsFault(keys: RelayKeys, first: RelayKeys, used: Set<string>): string | null {
  const { signingKey, attendanceKey, publicKeys, index } = keys;
  if (attendanceKey !== first.attendanceKey || (attendanceKey && !isKey(attendanceKey, ATTENDANCE_KEY_BYTES))) {
    return `does not hold the attendance key of ${quote(first.name)}`;
  }
  if (signingKey === null) return null;
  if (used.has(signingKey) || !isKey(signingKey, SIGNING_KEY_BYTES)) return 'has no signing key of its own';
  used.add(signingKey);
  const own = Buffer.from(publicKeysOf([signingKey]), 'base64');
  const listed = Buffer.from(publicKeys ?? '', 'base64').subarray(index * own.length, (index + 1) * own.length);
  return own.equals(listed) ? null : 'has a signing key that does not match its public key';
}

/** The key files in a node's folder that are not meant for it. */
function strayKeyFiles(disk: Disk, keys: NodeKeys): string[] {
  const foreign = (Object.keys(KEY_KINDS) as KeyKind[]).filter((kind) => !keyFileKinds(keys).includes(kind));
  const paths = foreign.map((kind) => `${nodeFolder(keys.role, keys.name)}/${keyFilePath(keys.batch, kind)}`);
  return paths.filter((path) => disk.exists(path));
}

/** Every node.json says what the manifest says, and every link has one key of its own, known to both its ends. */
export function auditNodeFiles(disk: Disk, manifest: Manifest, batch: string): Check {
  const faults = new Faults();
  const paths = batchFiles(batch);
  const attempt = <T>(path: string, decode: (text: string, name: string) => T): T | undefined => {
    try {
      return decode(readText(disk, path), disk.describe(path));
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      return void faults.add(error.message);
    }
  };

  const copyPath = `${nodeFolder('server', 'server')}/${paths.manifest}`;
  const copy = attempt(copyPath, decodeManifest);
  if (copy && copy.batch !== batch) faults.add(`${disk.describe(copyPath)} belongs to another batch.`);

  // Children come before their parent.
  const childKeys = new Map<string, string>();
  const used = new Set<string>();
  let firstRelay: RelayKeys | undefined;
  for (const expected of drawNodeKeys(manifest, batch)) {
    const path = `${nodeFolder(expected.role, expected.name)}/${paths.node}`;
    for (const stray of strayKeyFiles(disk, expected))
      faults.add(`${disk.describe(stray)} is a kind of key that this ${expected.role} must not hold.`);
    const found = attempt(path, decodeNodeKeys);
    if (!found) continue;
    const [stated, due] = [withoutDrawnKeys(found), withoutDrawnKeys(expected)];
    const field = Object.keys({ ...due, ...stated }).find((name) => !isDeepStrictEqual(stated[name], due[name]));
    if (field !== undefined) {
      faults.add(`${disk.describe(path)} disagrees with the manifest about ${quote(field)}.`);
      continue;
    }
    if (found.role === 'relay') {
      const fault = relaySecretsFault(found, (firstRelay ??= found), used);
      if (fault) faults.add(`${disk.describe(path)} ${fault}.`);
    }
    if (found.role !== 'device' && firstRelay && found.publicKeys !== firstRelay.publicKeys) {
      faults.add(`${disk.describe(path)} and ${quote(firstRelay.name)} hold different public keys.`);
    }
    if (found.parent) {
      const { psk } = found.parent;
      if (used.has(psk) || !isKey(psk, LINK_KEY_BYTES))
        faults.add(`${disk.describe(path)} has no link key of its own.`);
      used.add(psk);
      childKeys.set(nodeFolder(found.role, found.name), psk);
    }
    for (const { name, psk } of found.role === 'device' ? [] : found.members) {
      const childKey = childKeys.get(nodeFolder(found.role === 'relay' ? 'device' : 'relay', name));
      if (childKey !== undefined && childKey !== psk) {
        faults.add(`${disk.describe(path)} and ${quote(name)} hold different keys for their link.`);
      }
    }
  }
  const nodes = counted(deviceCount(manifest.fleet) + manifest.fleet.relays.length + 1, 'node');
  return faults.check('node files', `the files of ${nodes} agree with the manifest, and each link has its own key`);
}
