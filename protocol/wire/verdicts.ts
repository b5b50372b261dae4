/** What a relay may say of a report or of the server's request. The position is the wire code, so only append. */
const EXPLANATIONS = {
  accepted: 'the report is stored and in the sum',
  late: 'the round was already sealed',
  malformed: 'the message has the wrong shape',
  'wrong-batch': 'the round belongs to another batch of keys, or the batch is not installed',
  'not-open': 'the round is not open at the relay',
  'not-member': 'the device is not in this cluster in that batch',
  'bad-symbols': 'the chunk has the wrong number or length, or a symbol not below the prime',
  'different-report': 'a different report for this round is already stored',
  expired: 'the round has expired',
  'too-few-devices': 'the roster has fewer devices than minDevices',
  'misstated-set': "the roster misstates the relay's own set",
  'other-roster': 'another roster was answered for this round',
  'unusable-pad': "the relay's pad for this round is damaged or erased",
  'unusable-share': "the relay's share for this round is damaged or erased",
  'failed-check': "the report fails its check: the device's pad or check symbol is wrong",
  'bad-heading': 'a heading in the roster is not as its relay signed it',
} as const;

export type Verdict = keyof typeof EXPLANATIONS;

const VERDICTS = Object.keys(EXPLANATIONS) as Verdict[];

export function verdictCode(verdict: Verdict): number {
  return VERDICTS.indexOf(verdict);
}

/** Undefined for a code from a later release, which counts as a refusal. */
export function verdictOf(code: number): Verdict | undefined {
  return VERDICTS[code];
}

export function explainVerdict(code: number): string {
  const verdict = verdictOf(code);
  return verdict ? EXPLANATIONS[verdict] : `reason ${code}`;
}
