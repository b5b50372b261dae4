import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeNodeKeys, encodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { scratchFolder } from '../support/processes.js';

export function keysIn(folder: string) {
  const path = join(folder, 'batches', readdirSync(join(folder, 'batches'))[0], 'node.json');
  return { path, keys: decodeNodeKeys(readFileSync(path, 'utf8'), path) };
}

/** A sound copy of a node's folder whose link key is not the one its parent holds. */
export function withWrongKey(folder: string) {
  const copy = join(scratchFolder(), 'node');
  cpSync(folder, copy, { recursive: true });
  const { path, keys } = keysIn(copy);
  writeFileSync(path, encodeNodeKeys({ ...keys, parent: { ...keys.parent, psk: 'ab'.repeat(32) } }));
  return copy;
}
