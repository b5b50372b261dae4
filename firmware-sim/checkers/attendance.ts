import { unhandled } from '../../protocol/wire/messages.js';
import type { Checker, Scene } from './checker.js';

/**
 * With private attendance the server learns how many devices of a cluster were counted, and not which. No result names
 * one, and no heading is like the one before it, as it would be if its bytes followed from its set alone.
 */
export function attendance(scene: Scene): Checker<'attendance'> {
  const last = new Map<string, { round: number; set: Uint8Array }>();
  return {
    sent(message, { from: { name }, batch }) {
      switch (message.type) {
        case 'heading': {
          const { round, set, count } = message;
          const before = last.get(name);
          last.set(name, { round, set });
          if (batch.membersIn(name, batch.plainSet(name, round, set)).length !== count) {
            scene.flag('accepted-once', `the heading of relay ${name} in round ${round} miscounts its set`);
          }
          if (batch.fleet.attendance === 'named' || !before || before.round === round) return;
          if (Buffer.compare(before.set, set) !== 0) return;
          return scene.flag(
            'private-attendance',
            `relay ${name} shows that rounds ${before.round} and ${round} had one set`,
          );
        }
        default:
          unhandled(message.type);
      }
    },
    published({ round, absent, reason = '' }) {
      const { fleet, places, clusters } = scene.batchOf(round);
      if (fleet.attendance === 'named') return;
      const named =
        absent[0] ??
        reason
          .split(/[\s,;:()"]+/)
          .find((word) => places.has(word) && !clusters.has(word) && /\d/.test(word) && /\D/.test(word));
      if (named !== undefined) scene.flag('private-attendance', `the result of round ${round} names ${named}`);
    },
  };
}
