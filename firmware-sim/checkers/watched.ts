// Which checker looks at which message. A new message does not compile until it has a line here, and a checker that is
// named for a message does not compile until it has a case for it.
import type { Direction, MessageOf, Travelling } from '../../protocol/wire/messages.js';

export type CheckerName =
  | 'singleUse'
  | 'sealedSet'
  | 'rosters'
  | 'history'
  | 'durability'
  | 'erasure'
  | 'freshness'
  | 'amounts'
  | 'attendance'
  | 'oneSlot';

/** An empty list says that a message promises nothing: any value in it can at worst delay a round. */
export const WATCHED = {
  fromDevice: {
    report: ['singleUse', 'durability', 'erasure', 'amounts'],
    pass: [],
    askNext: [],
  },
  toDevice: {
    open: ['freshness', 'oneSlot'],
    reportProgress: [],
    next: [],
    verdict: ['sealedSet', 'durability', 'amounts', 'attendance'],
  },
  fromRelay: {
    verdict: [],
    standing: [],
    opened: ['durability'],
    sealed: ['singleUse', 'sealedSet', 'durability'],
    sum: ['singleUse', 'sealedSet', 'durability'],
    answered: ['singleUse', 'rosters', 'history', 'durability', 'erasure'],
    answer: ['singleUse', 'durability'],
    horizonStored: ['durability'],
    bearings: [],
    quiet: ['attendance'],
    heading: ['singleUse', 'sealedSet', 'durability', 'attendance'],
  },
  toRelay: {
    hello: [],
    open: ['history', 'durability', 'freshness'],
    sumProgress: [],
    roster: ['rosters', 'durability'],
    answerProgress: [],
    beat: ['durability', 'freshness'],
    fetch: [],
    horizon: [],
    askBearings: [],
    outlook: [],
    headedRoster: ['rosters', 'durability'],
  },
  fromChild: { parcelAsk: [], parcelFetch: [], parcelRefused: [], parcelProgress: [] },
  toChild: { parcelOffer: [], parcelData: [] },
} as const satisfies { [Way in Direction]: Record<Travelling<Way>['type'], readonly CheckerName[]> };

type TypesFor<Name, Lists> = {
  [Type in keyof Lists]: Lists[Type] extends readonly (infer Named)[] ? (Name extends Named ? Type : never) : never;
}[keyof Lists];

/** The messages that one checker is shown. */
export type Watched<Name extends CheckerName> = MessageOf<
  { [Way in Direction]: TypesFor<Name, (typeof WATCHED)[Way]> }[Direction]
>;
