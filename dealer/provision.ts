// The dealer's one public function: checks a request, deals into a hidden folder, and shows it only when it is whole.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { readUserFile } from '../platform/storage/read-file.js';
import { deviceCount, withDefaults, type GivenFleet } from '../protocol/fleet/fleet.js';
import { decodeManifest, MAX_MANIFEST_BYTES, type Manifest } from '../protocol/batch/manifest.js';
import { lastRound } from '../protocol/batch/node-keys.js';
import { formatBytes, grouped } from '../protocol/text/wording.js';
import { HushsumError } from '../scheme/error.js';
import { planBatch, type BatchPlan } from './deal/batch-plan.js';
import { dealPlan } from './deal/deal.js';
import { keyBytes } from './deal/holders.js';
import { findDestination, freeSpace, leftovers, Staging, type Destination } from './deal/staging.js';
import { dealFirstBatch } from './refill/first-batch.js';

export interface ProvisionOptions {
  /** How many rounds the keys last. */
  rounds: number;
  /** A new or empty folder. */
  out: string;
  /** The previous batch's manifest.json, or the folder that holds it. The new batch follows that one. */
  after?: string;
  /** With `after`: the round at which the new batch takes over, retiring the rest of the previous one. */
  fromRound?: number;
  /** A folder in which to keep what `hushsum refill` needs, so that later batches can be sent over the network. */
  dealer?: string;
  /** With `dealer`: seals devices' parcels in pieces of 256 bytes, for microcontrollers. */
  smallPieces?: boolean;
  /** `done` grows to `total`, in no particular unit. */
  onProgress?: (done: number, total: number) => void;
  /** Stops the dealing and removes what was written. `provision` then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** @internal False skips the syncs, for keys that do not outlive the process. */
  durable?: boolean;
  /** @internal Called once the request has passed every check, before the slow work. */
  onStart?: (plan: BatchPlan, warnings: string[]) => void;
}

export interface Provisioned {
  /** The batch id. */
  batch: string;
  firstRound: number;
  rounds: number;
  /** The size of all pads and shares together. */
  bytes: number;
  warnings: string[];
}

/** Three folders, and the last part-filled block of up to three files. */
const BLOCKS_PER_NODE = 6;

/** Deals one batch of keys into `out`: a public manifest.json, and a secret folder for each node. */
export async function provision(given: GivenFleet, options: ProvisionOptions): Promise<Provisioned> {
  if (typeof (given as GivenFleet | undefined)?.deadlineMs !== 'number') {
    throw new HushsumError(
      'provision needs a checked fleet. Pass your settings through defineFleet or parseFleet first.',
      'bad-argument',
    );
  }
  const fleet = withDefaults(given);
  const { rounds, fromRound, onProgress, signal, durable = true } = options;
  const after = options.after === undefined ? undefined : readManifest(options.after);
  const plan = planBatch(fleet, { rounds, after, fromRound });
  const destination = findDestination(options.out);
  const bytes = keyBytes(plan, rounds).total;
  checkSpace(destination, plan, bytes);

  const warnings = [
    ...plan.design.warnings,
    ...(after ? shortTakeover(plan, after) : []),
    ...leftovers(destination).map(
      (path) => `${path} holds keys from a run that did not finish. Delete it, unless that run is still going.`,
    ),
  ];
  options.onStart?.(plan, warnings);

  const staging = new Staging(destination, { durable, signal });
  const { dealer } = options;
  try {
    if (dealer !== undefined) {
      const { batch } = await dealFirstBatch(plan, { ...options, dealer }, staging);
      return { batch, firstRound: plan.firstRound, rounds, bytes, warnings };
    }
    const { batch } = await dealPlan(plan, { onProgress, signal }, staging).catch((error: unknown) => {
      if (!(error instanceof HushsumError) || error === signal?.reason) throw error;
      throw new HushsumError(`${error.message} This run's keys were discarded.`, { code: error.code, cause: error });
    });
    await staging.publish();
    return { batch, firstRound: plan.firstRound, rounds, bytes, warnings };
  } catch (error) {
    staging.discard();
    throw error;
  }
}

/** The dealer cannot know which round the fleet has reached, so it can only warn. Each node refuses what it has passed. */
function shortTakeover(plan: BatchPlan, after: Manifest): string[] {
  const [last, previous] = [lastRound(plan), lastRound(after)];
  if (last >= previous) return [];
  return [
    `This takeover ends at round ${grouped(last)}, but voids the previous batch's keys up to round ${grouped(previous)}. ` +
      `A fleet that has reached round ${grouped(last)} would be left with none; "hushsum status" shows its round. ` +
      `To last as long as the previous batch, deal it with --rounds ${previous - plan.firstRound + 1}.`,
  ];
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    // Reading the path will say what is wrong with it.
    return false;
  }
}

function readManifest(given: string): Manifest {
  const path = isFolder(given) ? join(given, 'manifest.json') : given;
  try {
    return decodeManifest(readUserFile(path, MAX_MANIFEST_BYTES).toString(), path).manifest;
  } catch (error) {
    if (!(error instanceof HushsumError)) throw error;
    throw new HushsumError(
      `${error.message} The server's folder has a copy of each manifest, in batches/<id>/manifest.json.`,
      { code: error.code, cause: error },
    );
  }
}

function checkSpace(destination: Destination, { fleet, layout }: BatchPlan, bytes: number): void {
  const free = freeSpace(destination);
  if (free === null) return;
  const devices = deviceCount(fleet);
  const documents = devices * JSON.stringify(layout).length + 2 * JSON.stringify(fleet).length;
  const needed = bytes + documents + (devices + fleet.relays.length + 1) * BLOCKS_PER_NODE * free.blockBytes;
  if (needed <= free.bytes) return;
  throw new HushsumError(
    `This batch needs ${formatBytes(needed)}, but the disk of ${destination.given} has ${formatBytes(free.bytes)} free. Deal fewer rounds, free some space or choose another disk.`,
    'disk-full',
  );
}
