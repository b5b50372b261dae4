import type { DealtBatch } from '../../dealer/deal/deal.js';
import { KeyFile, keyFileShape } from '../../platform/keys/key-file.js';
import { readText, type Disk } from '../../platform/storage/disk.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { batchFiles, decodeNodeKeys, type RelayKeys } from '../../protocol/batch/node-keys.js';
import { unwrapSet } from '../../protocol/batch/relay-secrets.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { packSet } from '../../protocol/wire/roster.js';
import { readWhole } from '../folders.js';
import { MemoryDisk } from '../memory-disk.js';
import { inSet, sameBytes } from './checker.js';

/** A batch as the dealer made it. Members, channels and timing may all differ from one batch to the next. */
export class KnownBatch {
  readonly id: string;
  readonly manifest: Manifest;
  readonly fleet: Fleet;
  readonly clusters: Map<string, string[]>;
  /** Each device's place in its relay's sets. */
  readonly places = new Map<string, number>();
  /** The relays' own pads K, without which nobody can check a relay's sum. */
  private readonly relayPads = new Map<string, KeyFile>();
  private readonly relayKeys = new Map<string, Parameters<typeof unwrapSet>[0] & { index: number }>();
  /** Several checkers read each heading. */
  private readonly lastSets = new Map<string, { round: number; wrapped: Uint8Array; plain: Uint8Array | null }>();

  constructor({ batch, manifest }: DealtBatch) {
    this.id = batch;
    this.manifest = manifest;
    this.fleet = manifest.fleet;
    this.clusters = new Map(this.fleet.relays.map(({ name, devices }) => [name, devices]));
    for (const devices of this.clusters.values()) devices.forEach((device, place) => this.places.set(device, place));
  }

  /** Call before the relay can spend any of the batch. */
  copyRelayKeys(relay: string, disk: Disk): void {
    const { node, pads } = batchFiles(this.id);
    const keys = decodeNodeKeys(readText(disk, node), node) as RelayKeys;
    const { batch, attendanceKey, clusterSizes, index } = keys;
    this.relayKeys.set(relay, { batch, attendanceKey, clusterSizes, index });
    if (!this.fleet.recovery) return;
    const copy = new MemoryDisk();
    copy.open(pads, 'create').write(readWhole(disk, pads), 0);
    copy.syncNow();
    this.relayPads.set(relay, new KeyFile(copy, pads, keyFileShape(keys, 'pads'), 'read'));
  }

  /** The packed set in a heading, decrypted where attendance is private. Null if it is none of this relay and round. */
  plainSet(relay: string, round: number, wrapped?: Uint8Array): Uint8Array | null {
    const keys = this.relayKeys.get(relay);
    if (!keys || !wrapped) return null;
    const last = this.lastSets.get(relay);
    if (last?.round === round && sameBytes(last.wrapped, wrapped)) return last.plain;
    const set = unwrapSet(keys, round, keys.index, wrapped);
    const plain = set && packSet(set);
    this.lastSets.set(relay, { round, wrapped, plain });
    return plain;
  }

  membersIn(relay: string, packed?: Uint8Array | null): string[] {
    return packed ? (this.clusters.get(relay) ?? []).filter((_, place) => inSet(packed, place)) : [];
  }

  /** Empty without recovery. */
  relayPad(relay: string, round: number, chunk: number): Uint32Array {
    let pad = new Uint32Array(0);
    this.relayPads.get(relay)?.read(round, chunk, (symbols) => (pad = symbols.slice()));
    return pad;
  }
}
