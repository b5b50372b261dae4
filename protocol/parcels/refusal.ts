// Why a node turns a parcel down. The reason travels to its parent as a number, so the order here is fixed.
import { HushsumError } from '../../scheme/error.js';

const REASONS = {
  damaged: 'it is damaged, or its pieces are out of order',
  'wrong-size': 'it is cut short, or longer than it says',
  'not-ours': "it is another node's",
  'wrong-key': "it does not open with the node's chain key. If the node was given a fresh folder, install that",
  replayed: 'the node already has that batch, or a later one',
  'too-far-ahead': 'the node has missed too many batches. Carry a fresh folder to it',
  unsupported: 'the node cannot use a parcel of this form. Upgrade it, or carry a folder to it',
  'no-room': "the node's disk has no room for it. Free some space, or deal shorter batches",
  unfit: "its batch cannot follow the node's own",
  unlisted: 'no installed batch lists it',
} as const;

export type Reason = keyof typeof REASONS;

const ORDER = Object.keys(REASONS) as Reason[];

export function reasonCode(reason: Reason): number {
  return ORDER.indexOf(reason);
}

export function explainReason(code: number): string {
  const reason = ORDER[code];
  return reason ? REASONS[reason] : `reason ${code}`;
}

/** Its message is a clause, to follow "The parcel was refused: ". */
export class ParcelRefusal extends HushsumError {
  constructor(
    readonly reason: Reason,
    text: string = REASONS[reason],
  ) {
    super(text, reason === 'no-room' ? 'disk-full' : 'bad-parcel');
  }
}
