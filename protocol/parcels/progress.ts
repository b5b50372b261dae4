// How far a batch has got through the fleet, as the server tells the dealer, `status` and the dashboard.
import { counted, grouped, listNames, quote } from '../text/wording.js';

export interface BatchProgress {
  batch: string;
  sequence: number;
  firstRound: number;
  /** Whether the fleet has reached that round. */
  begun: boolean;
  /** The relays that lack the batch. */
  relays: string[];
  /** The devices that lack it, and how many more do whose relay does not name them. */
  devices: string[];
  unnamedDevices: number;
  /** The relays that have yet to fetch a parcel, their own or a device's. */
  fetching: string[];
  /** Why its rounds would fail as things stand, or null. */
  problem: string | null;
}

/** What the dealer asks a server before and after handing parcels over. */
export interface RefillState {
  lineage: string;
  /** The newest batch that it has. */
  batch: string;
  sequence: number;
  /** The last round that has opened. */
  round: number;
  /** It has yet to hear from enough relays where the fleet stands, so `round` may be that of a backup. */
  starting?: boolean;
  /** Says that a relay has a later batch than the server, and what to do. */
  behind?: string;
  /** Whether a fifth of the newest batch, or less, is all that is left. */
  low: boolean;
  /** Every batch with rounds left that came from a dealer's folder, oldest first. */
  batches: BatchProgress[];
  /** Whether parcels that were put into its folder still wait there, and what was wrong with any that it refused. */
  inbox: { waiting: boolean; refusals: string[] };
}

/** For a server whose folder lacks a batch that the fleet has. */
export const RESTORE_ADVICE =
  'If its folder came from a backup, replace that: refill with "--in 10m --carry server --out DIR".';

/** The batch whose boundary comes next, or else the present one. A fleet's first batch has no boundary. */
export function nextBatch(batches: readonly BatchProgress[]): BatchProgress | null {
  const batch = batches.find(({ begun }) => !begun) ?? batches.at(-1);
  return batch && batch.sequence > 1 ? batch : null;
}

/** Who lacks the batch, as a phrase. Null if nobody does. */
export function whoLacks({ relays, devices, unnamedDevices }: BatchProgress): string | null {
  const named = (noun: string, names: string[]): string[] =>
    names.length === 0 ? [] : [`${noun}${names.length > 1 ? 's' : ''} ${listNames(names.map((name) => quote(name)))}`];
  const unnamed = unnamedDevices > 0 ? [counted(unnamedDevices, 'unnamed device')] : [];
  return [...named('relay', relays), ...named('device', devices), ...unnamed].join('; ') || null;
}

/** Nobody can tell a node that is off from one that calls at an address where its parent has ceased to be. */
export function leftBehindWarning(batches: readonly BatchProgress[]): string | null {
  const present = nextBatch(batches.filter(({ begun }) => begun));
  const lacking = present && whoLacks(present);
  if (!lacking) return null;
  return `The present batch has not reached ${lacking}. A node that is off fetches it later. One that has missed its parent's new address, or its relay's leaving, needs "hushsum refill --carry".`;
}

export function boundaryWarning({ begun, firstRound, problem }: BatchProgress): string | null {
  if (problem === null) return null;
  return `Rounds ${begun ? 'fail' : `would fail from round ${grouped(firstRound)} on`}: ${problem}.`;
}
