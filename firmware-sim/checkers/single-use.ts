import { encodeMessage, unhandled } from '../../protocol/wire/messages.js';
import { sameBytes, type Checker, type Rule, type Scene } from './checker.js';

/** Invariants 1 and 2: whatever a device or relay sends twice in a round is the same both times. */
export function singleUse(scene: Scene): Checker<'singleUse'> {
  return {
    sent(message, { from: { role, name }, evidence }) {
      const same = (first: Uint8Array | undefined, again: Uint8Array, rule: Rule, deed: string): void => {
        if (first && !sameBytes(first, again)) scene.flag(rule, `${role} ${name} ${deed} in round ${message.round}`);
      };
      switch (message.type) {
        case 'report': {
          const first = evidence.reports.get(name)?.[message.chunk];
          return same(first, message.symbols, 'one-value-per-pad', 'masked two values with one pad');
        }
        case 'sealed':
          return same(evidence.relay(name).sealed, message.devices, 'one-sum', 'released two different sets');
        case 'heading': {
          const { heading } = evidence.relay(name);
          return same(
            heading && encodeMessage(heading),
            encodeMessage(message),
            'one-sum',
            'gave two different headings',
          );
        }
        case 'sum':
          return same(
            evidence.relay(name).sum[message.chunk],
            message.symbols,
            'one-sum',
            'released two different sums',
          );
        case 'answered':
          return same(evidence.relay(name).digest, message.digest, 'one-roster', 'answered two rosters');
        case 'answer':
          return same(evidence.relay(name).answer[message.chunk], message.symbols, 'one-roster', 'gave two answers');
        default:
          unhandled(message);
      }
    },
  };
}
