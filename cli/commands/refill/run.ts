// `hushsum refill`: finishes what an earlier run left, says what changes, deals, and hands over.
import { createHash } from 'node:crypto';
import { join, resolve } from 'node:path';
import { planBatch, type BatchPlan } from '../../../dealer/deal/batch-plan.js';
import { findDestination } from '../../../dealer/deal/staging.js';
import { describeChanges, cautionsFor } from '../../../dealer/refill/changes.js';
import { DealerFolder, isDealerFolder } from '../../../dealer/refill/dealer-folder.js';
import { expectApart, lockDealerFolder } from '../../../dealer/refill/first-batch.js';
import type { Recipient } from '../../../dealer/refill/recipients.js';
import { bundlesIn } from '../../../platform/parcels/papers.js';
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import { lastRound } from '../../../protocol/batch/node-keys.js';
import type { Fleet } from '../../../protocol/fleet/fleet.js';
import { leftBehindWarning, RESTORE_ADVICE, type RefillState } from '../../../protocol/parcels/progress.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { grouped, listNames, quote } from '../../../protocol/text/wording.js';
import { nodeFolder } from '../../../protocol/wire/names.js';
import { HushsumError } from '../../../scheme/error.js';
import { readFleetFile } from '../../read-fleet.js';
import { say, warn } from '../../terminal.js';
import { countRounds, UsageError, type Rounds } from '../../usage.js';
import { dealing } from '../provision/dealing.js';
import { deliver, followBatch } from './deliver.js';
import { folderForLater, serverAt, type Destination, type ServerDestination } from './destination.js';

export interface RefillFlags {
  dealer?: string;
  rounds?: Rounds;
  to?: string;
  in?: Rounds;
  fromRound?: number;
  carry?: string[];
  out?: string;
  ifLow?: boolean;
  parcels?: string;
  smallPieces?: boolean;
  wait?: number;
  httpTokenFile?: string;
}

interface Job {
  flags: RefillFlags;
  fleet: Fleet;
  rounds: number;
  dealer: DealerFolder;
  server?: ServerDestination;
  destination?: Destination;
}

const AGAIN = 'Run the same command again to finish.';

export async function runRefill(path: string | undefined, flags: RefillFlags): Promise<void> {
  const server = flags.to === undefined ? undefined : serverAt(flags.to, flags.httpTokenFile);
  if (path === undefined) return handOverLater(server, flags);
  if (flags.dealer === undefined || flags.rounds === undefined)
    throw new UsageError("Give the dealer's folder and the length of the batch, as in --dealer dealer --rounds 90d.");
  if (server && flags.parcels !== undefined)
    throw new UsageError(
      'Give --to or --parcels, not both. To hand over parcels that were written earlier, leave out the fleet file.',
    );
  if (flags.ifLow && !server)
    throw new UsageError('--if-low asks the server how many rounds are left, so it needs --to.');
  if (flags.out !== undefined) expectApart(flags.dealer, flags.out);
  const fleet = readFleetFile(path);
  const rounds = countRounds(flags.rounds, fleet);
  const disk = new FolderDisk(flags.dealer);
  const lock = isDealerFolder(disk) ? await lockDealerFolder(flags.dealer) : undefined;
  try {
    const destination = flags.parcels === undefined ? server : folderForLater(flags.parcels);
    await refill({ flags, fleet, rounds, dealer: new DealerFolder(disk), server, destination });
  } finally {
    await lock?.release();
  }
}

async function handOverLater(server: ServerDestination | undefined, flags: RefillFlags): Promise<void> {
  const { dealer, rounds, carry, out, ifLow, fromRound, smallPieces } = flags;
  if (
    !server ||
    flags.parcels === undefined ||
    [dealer, rounds, flags.in, carry, out, ifLow, fromRound, smallPieces].some(Boolean)
  ) {
    throw new UsageError(
      'Name the fleet file to deal a batch. To hand over parcels that were written earlier, give only --parcels and --to.',
    );
  }
  const disk = new FolderDisk(flags.parcels);
  const bundles = bundlesIn(disk, '');
  const newest = bundles.at(-1);
  if (!newest)
    throw new HushsumError(
      `${flags.parcels} holds no parcels. Name the folder that "hushsum refill --parcels" wrote.`,
      'wrong-folder',
    );
  const { sequence, batches } = await server.state();
  // The folder may still hold earlier batches, which are over.
  for (const bundle of bundles.filter(
    (each) => each === newest || each.sequence > sequence || batches.some(({ batch }) => batch === each.batch),
  )) {
    const refusals = await deliver(disk, bundle, server);
    if (bundle !== newest) refusals.forEach(warn);
    else if (refusals.length > 0) throw new HushsumError(refusals.join('\n'), 'bad-parcel');
  }
  say(`The server has the parcels of batch ${newest.batch}.`);
  await followBatch(server, newest.batch, flags);
}

async function refill(job: Job): Promise<void> {
  const { flags, fleet, rounds, dealer } = job;
  const out = flags.out === undefined ? null : resolve(flags.out);
  const request = createHash('sha256')
    .update(JSON.stringify([fleet, rounds, flags.in, flags.fromRound, flags.carry, out]))
    .digest('hex');
  const { unfinished } = dealer;
  if (unfinished?.out) dealer.publish(new FolderDisk(unfinished.out));
  if (unfinished && (unfinished.request === request || flags.ifLow)) {
    say(`Batch ${dealer.last.batch} was dealt by a run that did not finish. Finishing that, and dealing no other.`);
    if (unfinished.out) say(`What must be carried is in ${unfinished.out}.`);
    return handOver(job, []);
  }

  const recipients = dealer.recipients(fleet, flags.carry);
  const carried = recipients.filter(({ record }) => !record);
  const serverCarried = carried.some(({ role }) => role === 'server');
  if (!job.destination && !serverCarried)
    throw new UsageError(
      "Say where the parcels go: --to with the server's HTTP address or folder, or --parcels with a folder for later.",
    );
  const state = await askServer(job, serverCarried);
  if (flags.ifLow && !state?.low) return say('The keys are not running low, so nothing was dealt.');

  const { manifest } = dealer.last;
  const plan = planBatch(fleet, { rounds, after: manifest, fromRound: takeoverRound(job, state, serverCarried) });
  const needsOut = carried.length > 0 || fleet.server.broker === 'external';
  if (needsOut && flags.out === undefined) {
    const who =
      carried.length > 0
        ? `Folders must be carried to ${listNames(carried.map(({ name }) => quote(name)))}`
        : 'The broker needs the link keys of each batch';
    throw new UsageError(`${who}. Name a new or empty folder for them with --out.`);
  }
  if (needsOut) findDestination(flags.out ?? '');
  if (state && lastRound(plan) <= state.round) {
    throw new UsageError(
      `This batch would end at round ${grouped(lastRound(plan))}, and the fleet has reached round ${grouped(state.round)}. Use --in, or more --rounds.`,
    );
  }
  announce(plan, manifest.fleet, state);
  cautionsFor(manifest.fleet, fleet, recipients).forEach(warn);

  const outDisk = needsOut && out !== null ? new FolderDisk(out) : undefined;
  const options = { out: outDisk, unfinished: { request, out: outDisk ? out : null }, smallPieces: flags.smallPieces };
  const dealt = await dealing((controls) => dealer.deal(plan, recipients, { ...options, ...controls }));
  if (!dealt) return;
  if (outDisk) dealer.publish(outDisk);
  say(`Dealt batch ${dealt.batch}.`);
  instruct(plan, recipients, flags.out ?? '');
  await handOver(
    job,
    carried.flatMap(({ role, name }) => (role === 'relay' ? name : [])),
  );
}

/** Undefined if no server can say which round it is. */
async function askServer({ flags, dealer, server }: Job, serverCarried: boolean): Promise<RefillState | undefined> {
  const state = await server?.state().catch((error: unknown) => {
    // A server that is being replaced may well be gone.
    if (!serverCarried || flags.ifLow || !(error instanceof HushsumError)) throw error;
    return undefined;
  });
  if (!state) return undefined;
  expectSameFleet(dealer, state);
  if (state.sequence === dealer.last.manifest.sequence || state.inbox.waiting || dealer.undelivered.length > 0)
    return state;

  const text = `The server lacks batch ${dealer.last.batch}, the last that was dealt. Hand over its parcels, or install the folder that was carried.`;
  // A timer would otherwise deal a batch every hour.
  if (flags.ifLow) throw new HushsumError(`${text} If they are lost, refill without --if-low.`, 'wrong-batch');
  // Its round may be that of a backup, and its relays may have dropped every link key that it knows.
  const adrift = state.starting === true || state.stopped === true;
  if (serverCarried) return adrift ? undefined : state;
  if (adrift && flags.fromRound === undefined && (state.starting || flags.in !== undefined))
    throw new HushsumError(
      `${text} It cannot tell which round the fleet has reached. ${RESTORE_ADVICE}`,
      'wrong-batch',
    );
  warn(`${text} Without that, the fleet goes straight on to this one.`);
  return state;
}

function expectSameFleet({ last, disk }: DealerFolder, state: RefillState): void {
  const folder = disk.describe('');
  if (state.lineage !== last.manifest.lineage)
    throw new HushsumError(
      `The server runs another fleet than ${folder} deals for. Check --to and --dealer.`,
      'wrong-folder',
    );
  if (state.sequence < last.manifest.sequence || state.batch === last.batch) return;
  throw new HushsumError(
    `The server has batch number ${state.sequence} (${state.batch}), which ${folder} did not deal. It is an old copy, or that batch was dealt without --dealer. ` +
      `Use the current dealer's folder, or give every node fresh keys: "hushsum provision --dealer ${folder} --after" and the server's newest manifest.`,
    'wrong-batch',
  );
}

function takeoverRound(
  { flags, dealer }: Job,
  state: RefillState | undefined,
  serverCarried: boolean,
): number | undefined {
  if (flags.in === undefined) return flags.fromRound;
  const { manifest } = dealer.last;
  if (serverCarried && !state) {
    say('No server has said which round it is, so the batch begins when a server starts from the new folder alone.');
    // Such a server opens its batch's first round whatever the number, and every lower one may have been used.
    return lastRound(manifest);
  }
  if (!state)
    throw new UsageError(
      '--in counts from the present round, which only the server knows. Give --to, or name the round with --from-round.',
    );
  if (typeof flags.in !== 'number' && manifest.fleet.periodMs === null) {
    throw new UsageError("This fleet's rounds open on request, so --in takes a number of rounds: 1 for the next.");
  }
  // It stays a takeover if the boundary comes sooner, since only that ends the old link keys at once.
  return Math.min(state.round + countRounds(flags.in, manifest.fleet), lastRound(manifest));
}

function announce(plan: BatchPlan, before: Fleet, state: RefillState | undefined): void {
  const { fleet, firstRound, rounds, takeover } = plan;
  const changes = describeChanges(before, fleet);
  const lasting = fleet.periodMs === null ? '' : ` (${formatDuration(rounds * fleet.periodMs)})`;
  const ahead = state ? firstRound - state.round : 0;
  const when = !state
    ? ''
    : ahead <= 1
      ? ', with the next round'
      : before.periodMs === null
        ? `, in ${grouped(ahead)} rounds`
        : `, in about ${formatDuration(ahead * before.periodMs)}`;
  say(`The next batch of ${fleet.name} has rounds ${grouped(firstRound)} to ${grouped(lastRound(plan))}${lasting}.`);
  say(`It ${takeover ? 'takes over from all older keys' : 'follows the present batch'}${when}.`);
  say(changes.length === 0 ? 'The fleet stays as it is.' : 'From then on:');
  for (const change of changes) say(`  ${change}`);
  for (const warning of plan.design.warnings) warn(warning);
  const leftBehind = leftBehindWarning(state?.batches ?? []);
  if (leftBehind) warn(leftBehind);
}

function instruct({ fleet }: BatchPlan, recipients: Recipient[], out: string): void {
  const carried = recipients.filter(({ record }) => !record);
  if (carried.length > 0) {
    say('Carry each of these to its own node, over a channel you trust, and then destroy it here:');
    for (const { role, name } of carried) say(`  ${join(out, nodeFolder(role, name))}`);
    say('A new machine runs from that folder. One that has a folder installs it with "hushsum keys add".');
  }
  if (carried.some(({ role }) => role === 'server'))
    say("The server's folder holds the other nodes' parcels, and passes them on once it runs.");
  if (fleet.server.broker === 'external')
    say(
      `Add the psk and acl in ${join(out, 'mosquitto')} to the broker's before the batch begins, as docs/external-broker.md says.`,
    );
  const leaving = recipients.filter((each) => each.leaving).map(({ name }) => quote(name));
  if (leaving.length > 0)
    say(`Keep ${listNames(leaving)} running until the devices that move from there have the batch.`);
}

async function handOver({ flags, dealer, server, destination }: Job, carried: string[]): Promise<void> {
  const { batch } = dealer.last;
  const bundles = dealer.undelivered;
  let refusals: string[] = [];
  for (const bundle of bundles) {
    if (!destination)
      throw new UsageError(`The parcels of batch ${bundle.batch} have yet to be handed over. Give --to or --parcels.`);
    refusals.forEach(warn);
    refusals = await deliver(dealer.disk, bundle, destination).catch((error: unknown) => {
      throw error instanceof HushsumError
        ? new HushsumError(`${error.message}\nThe parcels are kept. ${AGAIN}`, error.code)
        : error;
    });
    dealer.delivered(bundle);
  }
  dealer.finish();
  if (refusals.length > 0)
    throw new HushsumError(
      [...refusals, 'Mend the cause, then deal another batch with --in.'].join('\n'),
      'bad-parcel',
    );
  if (bundles.length === 0) return;
  if (!server)
    return say(
      `The parcels are in ${flags.parcels}. Hand them over with: hushsum refill --parcels ${flags.parcels} --to URL`,
    );
  say('The server has the parcels.');
  await followBatch(server, batch, { wait: flags.wait, carried });
}
