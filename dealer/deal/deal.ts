// Deals one batch: the key files first, then the documents that make them count.
import { setImmediate } from 'node:timers/promises';
import type { Disk } from '../../platform/storage/disk.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { encodeManifest, type Manifest } from '../../protocol/batch/manifest.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { batchFiles, encodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { drawManifest, planBatch, type BatchPlan, type BatchRequest } from './batch-plan.js';
import { keySymbols, writeKeyFiles, type OpenFile } from './key-stream.js';
import { mosquittoFiles, type BrokerClient } from './mosquitto.js';
import { drawNodeKeys } from './node-files.js';

export interface DealControls {
  /** `done` grows to `total`, in no particular unit. */
  onProgress?: (done: number, total: number) => void;
  /** Stops the dealing, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** @internal How many symbols to hold in memory at a time. */
  tileSymbols?: number;
}

/** Where a batch goes. */
export interface BatchOutput {
  open: OpenFile;
  /** Makes everything written so far durable. */
  sync(): Promise<void> | void;
}

export interface DealtBatch {
  manifest: Manifest;
  batch: string;
}

/** The longest that dealing goes on writing before it lets a signal, a timer or a finished sync in. */
const SLICE_MS = 2;

/** For the progress bar: making a node's folder and node.json takes about as long as dealing this many symbols. */
const NODE_WORK = 10_000;

/** Deals onto one disk per node. `diskFor` is asked once for each `nodeFolder()`, and once with '' for the top. */
export async function dealBatch(
  fleet: Fleet,
  options: BatchRequest & DealControls,
  diskFor: (folder: string) => Disk,
): Promise<DealtBatch> {
  const disks = new Map<string, Disk>();
  return await dealPlan(planBatch(fleet, options), options, {
    open(folder, path, mode) {
      const disk = disks.get(folder) ?? diskFor(folder);
      disks.set(folder, disk);
      return disk.open(path, mode);
    },
    sync: () => disks.forEach((disk) => disk.syncNow()),
  });
}

export async function dealPlan(plan: BatchPlan, controls: DealControls, output: BatchOutput): Promise<DealtBatch> {
  const { onProgress, signal, tileSymbols } = controls;
  signal?.throwIfAborted();
  const manifest = drawManifest(plan);
  const { text, batch } = encodeManifest(manifest);
  const total = keySymbols(manifest) + NODE_WORK * (deviceCount(plan.fleet) + plan.fleet.relays.length + 1);
  let done = 0;

  const run = async (steps: Iterable<number>): Promise<void> => {
    let sliceEnd = performance.now() + SLICE_MS;
    for (const work of steps) {
      done += work;
      onProgress?.(done, total);
      if (performance.now() >= sliceEnd) {
        await setImmediate();
        sliceEnd = performance.now() + SLICE_MS;
      }
      signal?.throwIfAborted();
    }
    await output.sync();
    signal?.throwIfAborted();
  };

  // A folder without its node.json is no batch at all, so those are written only once every key is on disk.
  await run(writeKeyFiles(manifest, batch, output.open, tileSymbols));
  await run(writeDocuments({ manifest, batch }, text, output.open));
  return { manifest, batch };
}

function* writeDocuments({ manifest, batch }: DealtBatch, manifestText: string, open: OpenFile): Generator<number> {
  const paths = batchFiles(batch);
  const write = (folder: string, path: string, text: string): void => {
    const file = open(folder, path, 'create');
    try {
      if (file.size > 0) file.truncate(0);
      file.write(Buffer.from(text), 0);
    } finally {
      file.close();
    }
  };

  write(nodeFolder('server', 'server'), paths.manifest, manifestText);
  const clients: BrokerClient[] = [];
  for (const keys of drawNodeKeys(manifest, batch)) {
    write(nodeFolder(keys.role, keys.name), paths.node, encodeNodeKeys(keys));
    if (keys.role !== 'device') clients.push({ role: keys.role, name: keys.name, parent: keys.parent });
    yield NODE_WORK;
  }
  if (manifest.fleet.server.broker === 'external') {
    for (const [path, text] of Object.entries(mosquittoFiles(manifest, batch, clients))) write('', path, text);
  }
  write('', 'manifest.json', manifestText);
}
