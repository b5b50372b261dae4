// Stands between the dealing and the disk. It seals each node's files into its parcel, unless the node's folder is to be
// carried, and adds what parcels need: refill keys for those that are carried, and packing lists for the parents.
import { randomBytes } from 'node:crypto';
import { keyFileBytes } from '../../platform/keys/key-file.js';
import { bundleName, INBOX } from '../../platform/parcels/papers.js';
import type { DiskFile } from '../../platform/storage/disk.js';
import { batchFiles, decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import {
  encodePackingList,
  encodeRefillKeys,
  fetchIdentity,
  nodeId,
  PACKING_LIST_FILE,
  REFILL_KEYS_FILE,
  type Child,
  type Label,
} from '../../protocol/parcels/documents.js';
import { encodeEntry, ENTRY_BYTES, PIECE_BYTES, termsOf, type Terms } from '../../protocol/parcels/format.js';
import { KEY_BYTES, parcelKey, receiptDigest, receiptFor, stepChain } from '../../protocol/parcels/secrets.js';
import { quote } from '../../protocol/text/wording.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import type { BatchPlan } from '../deal/batch-plan.js';
import type { BatchOutput } from '../deal/deal.js';
import { holdersOf } from '../deal/holders.js';
import type { OpenFile } from '../deal/key-stream.js';
import { fetchKeyLines } from '../deal/mosquitto.js';
import { ParcelWriter, PieceBuffers } from './parcel-writer.js';
import type { NodeRecord, Recipient } from './recipients.js';

/** Where a shipment is written. Paths of parcels start with their bundle's name. */
export interface ShipmentOutput {
  folders: OpenFile;
  parcel(path: string, mode: 'write' | 'create'): DiskFile;
}

interface Packing extends Recipient {
  /** Where each key file starts in the body, and its size. */
  places: Map<string, { start: number; size: number; written: number }>;
  /** Where the key files end. */
  end: number;
  documents: Map<string, Uint8Array>;
  writer?: ParcelWriter;
  terms?: Terms;
  /** Set once the node's files are complete. */
  packed?: { record: NodeRecord; receipt: string; parcel: Label | null };
}

const drawKey = (): string => randomBytes(KEY_BYTES).toString('hex');

function fileOf(parts: Partial<DiskFile> & Pick<DiskFile, 'size' | 'write' | 'close'>): DiskFile {
  const refuse = (): never =>
    invariant(false, 'the dealer neither reads back a document nor cuts a file short') as never;
  return { writes: 0, syncingWrites: 0, syncedWrites: 0, read: refuse, truncate: refuse, ...parts };
}

export class Shipment implements BatchOutput {
  private readonly byFolder = new Map<string, Packing>();
  /** The files at the top of the output. */
  private readonly top = new Map<string, Uint8Array>();
  private readonly buffers = new PieceBuffers();
  private id?: string;

  constructor(
    private readonly plan: BatchPlan,
    recipients: Recipient[],
    private readonly output: ShipmentOutput,
    private readonly smallPieces: boolean,
  ) {
    for (const each of recipients)
      this.byFolder.set(nodeFolder(each.role, each.name), { ...each, places: new Map(), end: 0, documents: new Map() });
    for (const { holding, files, names } of holdersOf(plan)) {
      for (const node of names.map((name) => this.packing(nodeFolder(holding.role, name)))) {
        for (const file of node.record ? files : []) {
          const size = keyFileBytes({ ...file, rounds: plan.rounds });
          node.places.set(`${file.kind}.bin`, { start: node.end + ENTRY_BYTES, size, written: 0 });
          node.end += ENTRY_BYTES + size;
        }
      }
    }
  }

  /** Known once the dealing has opened a file. */
  get batch(): string | undefined {
    return this.id;
  }

  /** A server that is carried takes the parcels with it, as there may be none to hand them to. */
  get travelsWithServer(): boolean {
    return !this.packing(nodeFolder('server')).record;
  }

  readonly open: OpenFile = (folder, path, mode) => {
    if (folder === '') return this.collect((bytes) => this.top.set(path, bytes));
    const [, batch, name = ''] = path.split('/');
    invariant((this.id ??= batch) === batch, 'a shipment holds one batch');
    const node = this.packing(folder);
    if (name.endsWith('.json')) return this.collect((bytes) => this.addDocument(node, name, bytes));
    return node.record ? this.openKeyFile(node, name) : this.output.folders(folder, path, mode);
  };

  /** Nothing counts before the caller has synced all of it and committed. */
  sync(): void {}

  /** After the dealing: completes the parents. Returns what the dealer keeps of each node that stays. */
  finish(): NodeRecord[] {
    const nodes = [...this.byFolder.values()];
    const server = this.packing(nodeFolder('server'));
    const relays = nodes.filter(({ role }) => role === 'relay');
    const asChild = (node: Packing, member: boolean, devices: Child[] = []): Child => {
      invariant(node.packed, 'a child is packed before its parent');
      const { record, receipt, parcel } = node.packed;
      return {
        name: node.name,
        member,
        parcel,
        fetch: record.fetch,
        receiptDigest: receiptDigest(Buffer.from(receipt, 'hex')),
        devices: devices.map(({ name, member, parcel }) => ({ name, member, parcel })),
      };
    };
    const children = relays.map((relay) => {
      const devices = relay.devices.map(({ name, member }) =>
        asChild(this.packing(nodeFolder('device', name)), member),
      );
      if (relay.leaving) relay.terms = this.leavingTerms(server);
      this.pack(relay, devices);
      return asChild(relay, !relay.leaving, devices);
    });
    this.pack(server, children);

    const external = this.plan.fleet.server.broker === 'external';
    const added: Record<string, string> = external ? fetchKeyLines(this.plan.fleet.name, children) : {};
    for (const [path, bytes] of external || nodes.some(({ record }) => !record) ? this.top : []) {
      this.write('', path, Buffer.concat([bytes, Buffer.from(added[path] ?? '')]));
    }
    return nodes.flatMap(({ leaving, packed }) => (leaving || !packed ? [] : packed.record));
  }

  /** For a dealing that failed. One that finishes leaves no pad in memory. */
  wipe(): void {
    this.buffers.wipe();
  }

  private packing(folder: string): Packing {
    const node = this.byFolder.get(folder);
    invariant(node, 'every node of a batch is a recipient');
    return node;
  }

  /** A document is written in one go, and held until its node is packed. */
  private collect(done: (bytes: Uint8Array) => void): DiskFile {
    return fileOf({ size: 0, write: (bytes) => done(bytes), close: () => undefined });
  }

  private addDocument(node: Packing, name: string, bytes: Uint8Array): void {
    node.documents.set(name, bytes);
    if (name !== 'node.json') return;
    node.terms = termsOf(decodeNodeKeys(Buffer.from(bytes).toString(), name));
    if (node.role === 'device') this.pack(node);
  }

  private openParcel(node: Packing): { file: DiskFile; writer: ParcelWriter } {
    const { id: batch, plan, output } = this;
    invariant(batch && node.record, 'only a node with a chain key gets a parcel');
    const { sequence } = plan;
    const id = nodeId(node.role, node.name);
    const path = `${bundleName({ sequence, batch })}/${id}.parcel`;
    const mode = node.writer ? 'write' : 'create';
    const file = this.travelsWithServer
      ? output.folders(nodeFolder('server'), `${INBOX}/${path}`, mode)
      : output.parcel(path, mode);
    if (!node.writer && file.size > 0) {
      file.close();
      throw new HushsumError(
        `The ${node.role} ${quote(node.name)} would share its parcel with another, as this disk does not tell their names apart. Rename one of them.`,
        'disk',
      );
    }
    const pieceBytes = this.smallPieces && node.role === 'device' ? PIECE_BYTES.small : PIECE_BYTES.large;
    node.writer ??= new ParcelWriter(
      parcelKey(node.record.chain, batch, id),
      id,
      { batch, sequence, pieceBytes },
      this.buffers,
    );
    return { file, writer: node.writer };
  }

  private openKeyFile(node: Packing, name: string): DiskFile {
    const place = node.places.get(name);
    invariant(place, 'a key file is of a kind that its node holds');
    const { file, writer } = this.openParcel(node);
    return fileOf({
      size: place.written,
      write(bytes, position) {
        invariant(position + bytes.length <= place.size, 'a key file has the size that was planned');
        if (place.written === 0) writer.write(file, encodeEntry(name, place.size), place.start - ENTRY_BYTES);
        writer.write(file, bytes, place.start + position);
        place.written = Math.max(place.written, position + bytes.length);
      },
      read(target, position) {
        writer.read(file, target, place.start + position);
        return target.length;
      },
      close: () => file.close(),
    });
  }

  /** A relay that leaves has no link key in this batch, so one is drawn for its receipt alone. */
  private leavingTerms({ terms }: Packing): Terms {
    invariant(terms, 'the server has its terms');
    return { ...terms, leaving: true, linkKey: drawKey(), host: '', port: 0 };
  }

  private pack(node: Packing, children?: Child[]): void {
    const { id: batch, plan } = this;
    const { terms, documents, formerRelays } = node;
    invariant(batch && terms, 'a node is packed once it has its node.json');
    const { sequence, firstRound, rounds } = plan;
    const { threshold, minDevices } = plan.fleet;
    const id = nodeId(node.role, node.name);
    const receipt = receiptFor(terms.linkKey);
    if (children)
      documents.set(
        PACKING_LIST_FILE,
        Buffer.from(encodePackingList({ batch, sequence, firstRound, rounds, threshold, minDevices, children })),
      );
    if (node.record) {
      const { file, writer } = this.openParcel(node);
      try {
        const parcel = writer.finish(file, node.end, documents, terms);
        node.packed = {
          record: { ...node.record, chain: stepChain(node.record.chain), formerRelays },
          receipt,
          parcel,
        };
      } finally {
        file.close();
      }
    } else {
      const fresh = { chain: drawKey(), fetch: { identity: fetchIdentity(id, batch), psk: drawKey() } };
      documents.set(REFILL_KEYS_FILE, Buffer.from(encodeRefillKeys({ batch, sequence, ...fresh, receipt })));
      for (const [name, bytes] of documents)
        this.write(nodeFolder(node.role, node.name), `${batchFiles(batch).folder}/${name}`, bytes);
      node.packed = { record: { node: id, ...fresh, formerRelays }, receipt, parcel: null };
    }
    documents.clear();
  }

  private write(folder: string, path: string, bytes: Uint8Array): void {
    const file = this.output.folders(folder, path, 'create');
    try {
      file.write(bytes, 0);
    } finally {
      file.close();
    }
  }
}
