// Hands bundles over, and follows them until the relays have their parcels.
import { setTimeout as sleep } from 'node:timers/promises';
import { bundleBytes } from '../../../dealer/refill/handover.js';
import type { Bundle } from '../../../platform/parcels/papers.js';
import type { Disk } from '../../../platform/storage/disk.js';
import { boundaryWarning, whoLacks, type BatchProgress } from '../../../protocol/parcels/progress.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { listNames, quote } from '../../../protocol/text/wording.js';
import { HushsumError } from '../../../scheme/error.js';
import { progressBar } from '../../progress.js';
import { say, warn } from '../../terminal.js';
import type { Destination, ServerDestination } from './destination.js';

const POLL_MS = 200;
/** Devices that are awake have their parcels a moment after their relay, which makes for a truer last line. */
const DEVICES_MS = 2000;
const WAIT_MS = 120_000;

/** Resolves with what was refused. */
export async function deliver(disk: Disk, bundle: Bundle, destination: Destination): Promise<string[]> {
  const bar = progressBar('Handing over');
  const total = bundleBytes(disk, bundle);
  let done = 0;
  return destination.take(disk, bundle, (bytes) => bar.update((done += bytes), total)).finally(() => bar.finish());
}

/** `carried` are the relays whose folders are in the operator's hands, and so cannot be waited for. */
export async function followBatch(
  server: ServerDestination,
  batch: string,
  options: { wait?: number; carried?: string[] },
): Promise<void> {
  const { wait = WAIT_MS, carried = [] } = options;
  const bar = progressBar('Relays fetching');
  let [seen, changedAt, most] = ['', performance.now(), 0];
  let progress: BatchProgress | undefined;
  let late: string[], refusals: string[];
  for (; ; await sleep(POLL_MS)) {
    const state = await server.state();
    if (state.stopped) return say('The server is not running. It will pass the parcels on when it starts.');
    progress = state.batches.find((each) => each.batch === batch);
    refusals = state.inbox.refusals.filter((text) => text.includes(batch));
    if (!state.inbox.waiting && (refusals.length > 0 || !progress)) {
      bar.finish();
      throw new HushsumError(
        [...refusals, `The server does not have all of batch ${batch}. See its log.`].join('\n'),
        'bad-parcel',
      );
    }
    late = [...new Set([...(progress?.relays ?? []), ...(progress?.fetching ?? [])])].filter(
      (name) => !carried.includes(name),
    );
    most = Math.max(most, late.length);
    bar.update(most - late.length, most);
    if (JSON.stringify(progress) !== seen) [seen, changedAt] = [JSON.stringify(progress), performance.now()];
    const arrived = progress && late.length === 0 && !state.inbox.waiting;
    if (arrived && progress && whoLacks(progress) === null) break;
    if (performance.now() - changedAt >= (arrived ? Math.min(DEVICES_MS, wait) : wait)) break;
  }
  bar.finish();
  refusals.forEach(warn);
  const lacking = progress && whoLacks(progress);
  if (progress && late.length === 0)
    say(lacking ? `The relays have their parcels. Still without the batch: ${lacking}.` : 'Every node has the batch.');
  const warning = progress && boundaryWarning(progress);
  if (warning) warn(warning);
  if (progress && late.length === 0) return;
  const who = progress
    ? `These relays have not fetched their parcels yet: ${listNames(late.map((name) => quote(name)))}`
    : 'The server has not taken the parcels up yet';
  const text = `${who}. The server keeps them, so there is nothing to run again; "hushsum status" there shows how it goes on.`;
  if (wait === 0) return say(text);
  throw new HushsumError(`Nothing has moved for ${formatDuration(wait)}. ${text}`, 'network');
}
