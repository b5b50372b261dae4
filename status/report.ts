// Examines a node's folder, and asks the node if it runs.
import { setTimeout as sleep } from 'node:timers/promises';
import { FolderDisk } from '../platform/storage/folder-disk.js';
import { identifyNode, Keyring } from '../platform/keys/keyring.js';
import type { LinkFault } from '../platform/mqtt/link-fault.js';
import { probeLinks } from '../platform/mqtt/link-probe.js';
import { isRunningLow, REFILL_ADVICE } from '../platform/keys/runway.js';
import { reloadNode, type LiveState } from '../platform/node/shell.js';
import type { Address } from '../protocol/fleet/fleet.js';
import { boundaryWarning, leftBehindWarning, nextBatch, type BatchProgress } from '../protocol/parcels/progress.js';
import { isoSecond } from '../protocol/text/instant.js';
import type { Role } from '../protocol/wire/names.js';
import { lastRound, type NodeKeys } from '../protocol/batch/node-keys.js';
import { volatileWarning } from '../platform/storage/volatile.js';
import { checkFiles, lookTwice } from './files.js';
import { healthFindings, storedHealth, type NodeHealth } from './health.js';
import { isForeignDevice } from './position.js';

/** What `status --json` prints. A figure is null where damage hides it. */
export interface NodeStatus {
  version: 1;
  /** True when `problems` is empty. */
  ok: boolean;
  role: Role;
  name: string;
  fleet: string;
  /** Null when the node is not running. */
  pid: number | null;
  filesSound: boolean;
  /** The last round that this node saw, or 0. */
  round: number | null;
  roundsLeft: number | null;
  /** By this machine's clock. Null when rounds open on request. */
  runsOutAt: string | null;
  batches: { batch: string; firstRound: number; lastRound: number }[];
  links: { address: string; connected: boolean; fault: LinkFault['kind'] | null }[];
  /** Null for a device, and for a relay that is not running. */
  health: NodeHealth | null;
  /** Who lacks the next batch. Null but on a running server that has had a refill. */
  refill: BatchProgress | null;
  problems: string[];
  /** What is worth knowing, but leaves `ok` true. */
  warnings: string[];
}

export const PARENTS: Record<Role, string> = { device: 'relay', relay: 'server', server: 'broker' };

/** A little longer than a link's own limit for connecting. */
const FIRST_ATTEMPT_MS = 11_000;
const POLL_MS = 100;
/** The last instant that ISO 8601 writes with a four-digit year. */
const END_OF_CALENDAR_MS = Date.UTC(9999, 11, 31);

/** A node that has only just started has no verdict on its link yet. */
async function askNode(folder: string): Promise<LiveState | null> {
  const givesUpAt = performance.now() + FIRST_ATTEMPT_MS;
  for (; ; await sleep(POLL_MS)) {
    const live = await reloadNode(folder);
    const undecided = live?.links.some(({ connected, fault }) => !connected && fault === null);
    if (!undecided || performance.now() >= givesUpAt) return live;
  }
}

function runsOutAt(batches: NodeKeys[], roundsLeft: Map<string, number>): string | null {
  const ahead = batches.filter(({ batch }) => roundsLeft.get(batch));
  if (ahead.length === 0 || ahead.some(({ periodMs }) => periodMs === null)) return null;
  const ms = ahead.reduce((sum, { batch, periodMs }) => sum + roundsLeft.get(batch)! * periodMs!, 0);
  return isoSecond(Math.min(Date.now() + ms, END_OF_CALENDAR_MS));
}

/** `connect` replaces the parent's address for a node that is not running. */
export async function examineNode(folder: string, connect?: Address): Promise<NodeStatus> {
  const disk = new FolderDisk(folder);
  const newest = identifyNode(disk);
  const { role, name, fleet } = newest;
  const problems: string[] = [];
  const keyring = await lookTwice(() => new Keyring(disk, role, 'read'), problems);
  const batches = keyring?.batches.map(({ keys }) => keys) ?? [newest];
  const files = await checkFiles(disk, role, keyring).finally(() => keyring?.close());
  problems.push(...files.faults);
  const filesSound = problems.length === 0;

  const known = keyring !== undefined && files.round !== null;
  const roundsLeft = known ? [...files.roundsLeft.values()].reduce((sum, count) => sum + count) : null;
  if (roundsLeft === 0) problems.push(`No keys are left. ${REFILL_ADVICE}`);
  else if (roundsLeft !== null && isRunningLow(roundsLeft, newest))
    problems.push(`Keys are running low. ${REFILL_ADVICE}`);

  const live = await askNode(folder);
  if (live?.error !== undefined && !problems.includes(live.error)) problems.push(live.error);
  if (live?.sensorQuiet) {
    problems.push(
      "The sensor has given no value for several rounds. Check that it runs and can be reached; the agent's log may say more.",
    );
  }
  // After a move or a takeover, a parent may let go of the old keys before this node has removed them.
  const isSpent = (batch: string): boolean => known && batch !== newest.batch && !files.roundsLeft.get(batch);
  const links = (live?.links ?? (await probeLinks(batches, connect))).filter(
    (link) => link.connected || !link.batches.every(isSpent),
  );
  for (const { address, fault } of links.filter(({ connected }) => !connected)) {
    problems.push(`No link to the ${PARENTS[role]} at ${address}: ${fault?.text ?? 'it is still connecting'}.`);
  }

  const stored = (): NodeHealth | null =>
    filesSound ? storedHealth(disk, keyring?.forRound(files.round ?? 0)?.keys ?? newest) : null;
  const health = (live?.health as NodeHealth | undefined) ?? stored();
  const { problems: ofRounds, warnings } = healthFindings(health);
  problems.push(...ofRounds);
  problems.push(...(live?.listenFaults ?? []));
  const refill = nextBatch(live?.refill?.batches ?? []);
  const boundary = refill && boundaryWarning(refill);
  if (boundary) problems.push(boundary);
  if (live?.refill?.behind) problems.push(live.refill.behind);
  const leftBehind = leftBehindWarning(live?.refill?.batches ?? []);
  if (leftBehind) warnings.push(leftBehind);
  warnings.push(...(live?.refill?.inbox.refusals ?? []));
  const volatile = volatileWarning(folder, role);
  if (volatile !== null) warnings.unshift(volatile);
  if (isForeignDevice(disk, role) && disk.list('state').length === 0) {
    warnings.push('This device keeps no record in state/, so its last round is taken from the pads that are erased.');
  }

  return {
    version: 1,
    ok: problems.length === 0,
    role,
    name,
    fleet,
    pid: live?.pid ?? null,
    filesSound,
    round: files.round,
    roundsLeft,
    runsOutAt: runsOutAt(batches, files.roundsLeft),
    batches: batches.map((keys) => ({ batch: keys.batch, firstRound: keys.firstRound, lastRound: lastRound(keys) })),
    links: links.map(({ address, connected, fault }) => ({ address, connected, fault: fault?.kind ?? null })),
    health,
    refill,
    problems,
    warnings,
  };
}
