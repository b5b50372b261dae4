import { unhandled } from '../../protocol/wire/messages.js';
import { unpackQuiet } from '../../protocol/wire/quiet.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import type { Checker, Scene } from './checker.js';

/**
 * With private attendance the server learns how many devices of a cluster were counted, and not which. No result names
 * one, and no heading is like the one before it, as it would be if its bytes followed from its set alone. A relay
 * starts to name a device only long after it last accepted a report of it.
 */
export function attendance(scene: Scene): Checker<'attendance'> {
  const last = new Map<string, { round: number; set: Uint8Array }>();
  const acceptedAt = new Map<string, number>();
  const named = new Map<string, string[]>();
  return {
    sent(message, { from: { name }, to = '', batch }) {
      switch (message.type) {
        case 'verdict':
          return void (verdictOf(message.verdict) === 'accepted' && acceptedAt.set(to, scene.now()));
        case 'quiet': {
          const { attendance, quietAfterMs, relays } = batch.fleet;
          const members = relays.find((relay) => relay.name === name)?.devices ?? [];
          const listed = (unpackQuiet(message.devices, members.length) ?? []).map(({ place }) => members[place] ?? '');
          const fresh = listed.filter((device) => !named.get(name)?.includes(device));
          named.set(name, listed);
          // A verdict may be repeated after its round, and clocks drift, so half the time is what can be insisted on.
          const early = fresh.find(
            (device) => scene.now() - (acceptedAt.get(device) ?? 0) < (quietAfterMs ?? Infinity) / 2,
          );
          if (attendance === 'named' || early === undefined) return;
          return scene.flag('private-attendance', `relay ${name} names ${early} before it has been quiet for long`);
        }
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
          unhandled(message);
      }
    },
    published({ round, absent, reason = '' }) {
      const { fleet, places, clusters } = scene.batchOf(round);
      if (fleet.attendance === 'named') return;
      const exposed =
        absent[0] ??
        reason
          .split(/[\s,;:()"]+/)
          .find((word) => places.has(word) && !clusters.has(word) && /\d/.test(word) && /\D/.test(word));
      if (exposed !== undefined) scene.flag('private-attendance', `the result of round ${round} names ${exposed}`);
    },
  };
}
