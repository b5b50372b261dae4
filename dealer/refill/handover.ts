// Hands a bundle of parcels to the server part by part, or copies it into a folder. Both are safe to repeat.
import type { Announced } from '../../platform/parcels/depot.js';
import { bundleName, readPart, sizeOf, writePart, type Bundle } from '../../platform/parcels/papers.js';
import type { Disk, DiskFile } from '../../platform/storage/disk.js';
import type { RefillState } from '../../protocol/parcels/progress.js';
import { MAX_UPLOAD_BYTES } from '../../protocol/parcels/traffic.js';

/** The server's answer to one part: how many bytes it has, that it has all, or why it will never take this parcel. */
export type Answer = number | 'stored' | { refused: string };

/** Both reject where trying again later may help. */
export interface ParcelServer {
  state(): Promise<RefillState>;
  send(parcel: Announced, offset: number, bytes: Uint8Array): Promise<Answer>;
}

/** A server gives a request ten seconds, so parts start small and grow while each takes under one. */
const FIRST_PART_BYTES = 1 << 15;
const QUICK_MS = 1000;
const PARALLEL_PARCELS = 4;

export function parcelPath({ folder }: Bundle, node: string): string {
  return `${folder}/${node}.parcel`;
}

export function bundleBytes(disk: Disk, bundle: Bundle): number {
  return bundle.stages.flat().reduce((sum, node) => sum + sizeOf(disk, parcelPath(bundle, node)), 0);
}

/** Resolves with the server's refusals, once nothing is left that it would take. */
export async function sendBundle(
  disk: Disk,
  bundle: Bundle,
  server: ParcelServer,
  sent: (bytes: number) => void,
): Promise<string[]> {
  const { batch, sequence, stages } = bundle;
  const refusals: string[] = [];
  let partBytes = FIRST_PART_BYTES;

  async function send(node: string, again = true): Promise<void> {
    const path = parcelPath(bundle, node);
    const size = sizeOf(disk, path);
    let [offset, resumed] = [0, false];
    for (;;) {
      const [bytes, startedAt] = [readPart(disk, path, offset, partBytes), performance.now()];
      const answer = await server.send({ batch, node, size }, offset, bytes);
      if (typeof answer === 'object') {
        // The fault may lie in what an earlier run left there, which the server has now dropped.
        if (resumed && again) return send(node, false);
        return void refusals.push(`The server refused ${disk.describe(path)}: ${answer.refused}.`);
      }
      const reached = answer === 'stored' ? size : answer;
      sent(reached - offset);
      if (answer === 'stored') return;
      resumed ||= reached !== offset + bytes.length;
      offset = reached;
      partBytes =
        performance.now() - startedAt < QUICK_MS
          ? Math.min(MAX_UPLOAD_BYTES, 2 * partBytes)
          : Math.max(FIRST_PART_BYTES, partBytes >> 1);
    }
  }

  const state = await server.state();
  const known = state.batches.some((each) => each.batch === batch);
  if (!known && state.sequence >= sequence) {
    return [
      `The server refused ${disk.describe(bundle.folder)}: it has gone on to batch number ${state.sequence}, and has no rounds left of this one.`,
    ];
  }
  for (const [index, stage] of stages.entries()) {
    if (index === 0 && known) continue;
    const queue = stage.values();
    const work = async (): Promise<void> => {
      for (const node of queue) await send(node);
    };
    for (const outcome of await Promise.allSettled(Array.from({ length: PARALLEL_PARCELS }, work)))
      if (outcome.status === 'rejected') throw outcome.reason;
    // Without its own parcel the server has no list of the others.
    if (index === 0 && refusals.length > 0) break;
  }
  return refusals;
}

/** Where a bundle is gathered in `parent`. Nothing takes it up under this name. */
export function draftOf(parent: string, bundle: Bundle): string {
  return [parent, `.${bundleName(bundle)}`].filter(Boolean).join('/');
}

export function copyParcel(from: DiskFile, to: Disk, path: string): void {
  const step = Buffer.allocUnsafe(Math.min(MAX_UPLOAD_BYTES, from.size));
  for (let at = 0; at < from.size; at += step.length) writePart(to, path, at, step.subarray(0, from.read(step, at)));
}

/** Gives a complete draft its name, durably. A bundle that is there already, from an interrupted run, is kept. */
export function showDraft(to: Disk, parent: string, bundle: Bundle): void {
  const [draft, folder] = [draftOf(parent, bundle), [parent, bundleName(bundle)].filter(Boolean).join('/')];
  to.syncNow();
  if (to.exists(folder)) to.remove(draft);
  else to.rename(draft, folder);
  to.syncNow();
}
