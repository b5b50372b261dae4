import type { DealtBatch } from '../../dealer/deal/deal.js';
import { readText, type Disk } from '../../platform/storage/disk.js';
import { KeyFile, keyFileShape } from '../../platform/keys/key-file.js';
import { batchFiles, decodeNodeKeys, lastRound, type RelayKeys } from '../../protocol/batch/node-keys.js';
import { MemoryDisk } from '../memory-disk.js';

/** The relays' own pads K as they were dealt, without which nobody can check a relay's sum. */
export class RelayPads {
  private readonly batches = new Map<string, { prime: number; lastRound: number; files: Map<string, KeyFile> }>();

  add(relay: string, { batch, manifest }: DealtBatch, disk: Disk): void {
    const known = this.batches.get(batch) ?? {
      prime: manifest.prime,
      lastRound: lastRound(manifest),
      files: new Map(),
    };
    this.batches.set(batch, known);
    if (!manifest.fleet.recovery) return;
    const { node, pads } = batchFiles(batch);
    const keys = decodeNodeKeys(readText(disk, node), node) as RelayKeys;
    const original = disk.open(pads, 'read');
    const bytes = Buffer.alloc(original.size);
    original.read(bytes, 0);
    original.close();
    const copy = new MemoryDisk();
    copy.open(pads, 'create').write(bytes, 0);
    copy.syncNow();
    known.files.set(relay, new KeyFile(copy, pads, keyFileShape(keys, 'pads'), 'read'));
  }

  /** The pad is empty without recovery. */
  read(relay: string, batch: string, round: number, chunk: number): { prime: number; pad: Uint32Array } {
    const { prime, files } = this.batches.get(batch)!;
    let pad = new Uint32Array(0);
    files.get(relay)?.read(round, chunk, (symbols) => (pad = symbols.slice()));
    return { prime, pad };
  }

  forgetBelow(round: number): void {
    for (const [batch, { lastRound }] of this.batches) if (lastRound < round) this.batches.delete(batch);
  }
}
