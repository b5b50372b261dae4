// Lets tests and benchmarks run today's nodes on version 1 messages, without an old dealer.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { decodeNodeKeys, encodeNodeKeys } from '../protocol/batch/node-keys.js';

/** Takes from the relays and the server in a dealer's output what a version 1 batch lacks. Attendance must be named. */
export function makeVersion1(out: string): void {
  for (const file of readdirSync(out, { recursive: true, encoding: 'utf8' })) {
    if (basename(file) !== 'node.json') continue;
    const path = join(out, file);
    const keys = decodeNodeKeys(readFileSync(path, 'utf8'), path);
    if (keys.role === 'device') continue;
    const without = { checked: false, publicKeys: null, ...(keys.role === 'relay' && { signingKey: null }) };
    writeFileSync(path, encodeNodeKeys({ ...keys, ...without }));
  }
}
