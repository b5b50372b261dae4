import { sameBytes, type Checker, type Scene } from './checker.js';

/** Invariants 1 and 2: whatever a device or relay sends twice in a round is the same both times. */
export function singleUse(scene: Scene): Checker {
  const differs = (first: Uint8Array | undefined, again: Uint8Array): boolean => !!first && !sameBytes(first, again);
  return {
    sent({ name }, message, evidence) {
      const { type, round } = message;
      if (type === 'report') {
        if (!differs(evidence.reports.get(name)?.[message.chunk], message.symbols)) return;
        scene.flag('one-value-per-pad', `device ${name} masked two values with its pad for round ${round}`);
      } else if (type === 'sealed' || type === 'sum') {
        const { sealed, sum } = evidence.relay(name);
        if (type === 'sealed' ? differs(sealed, message.devices) : differs(sum[message.chunk], message.symbols)) {
          scene.flag(
            'one-sum',
            `relay ${name} released two different ${type === 'sum' ? 'sums' : 'sets'} in round ${round}`,
          );
        }
      } else if (type === 'answered' || type === 'answer') {
        const { digest, answer } = evidence.relay(name);
        if (type === 'answered' ? differs(digest, message.digest) : differs(answer[message.chunk], message.symbols)) {
          scene.flag('one-roster', `relay ${name} answered two rosters in round ${round}`);
        }
      }
    },
  };
}
