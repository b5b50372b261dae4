// What a relay can tell of the fleet's health: which of its devices are quiet and why, and whether rounds succeed.
import type { QuietReason } from '../protocol/wire/quiet.js';

/** It holds nothing of a reading. */
export interface RelayHealth {
  problems: { code: 'rounds-failing' | 'catching-up'; text: string }[];
  /** Sealed rounds whose time is past, and that the server has yet to take. */
  waitingRounds: number;
  /** The devices that the last round went without, longest first. `since` is in ISO 8601 UTC, by this machine's clock. */
  quietDevices: { name: string; since: string; why: QuietReason }[];
}
