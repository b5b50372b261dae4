import { unhandled } from '../../protocol/wire/messages.js';
import type { Checker, Scene } from './checker.js';

/** Around a boundary, a reading for one batch may meet a round of the other. */
const ROUNDS_OF_DOUBT = 3;

/**
 * A reading goes into a round that can still count it. A relay that has restarted does not announce a round that was
 * over before it started, and a device does not answer an announcement when a later one has reached it too.
 * Nor does a device go on turning down readings that suit the fleet's present batch.
 */
export function freshness(scene: Scene): Checker<'freshness'> {
  const startedAt = new Map<string, number>();
  /** By device, the rounds announced to it in the last instant in which any was. */
  const lastHeard = new Map<string, { at: number; round: number }>();
  /** By device, the round since which it has turned down every reading for one batch. */
  const refusing = new Map<string, { batch: string; since: number }>();

  return {
    started({ role, name }) {
      if (role === 'relay') startedAt.set(name, scene.now());
    },
    sent(message, { from, evidence }) {
      switch (message.type) {
        case 'beat':
        case 'open': {
          const { publishedAt } = evidence;
          if (from.role === 'server') return void (evidence.publishedAt = undefined);
          if (publishedAt === undefined || (startedAt.get(from.name) ?? 0) < publishedAt + scene.longestLagMs) return;
          return scene.flag('fresh-round', `relay ${from.name} announced round ${message.round} long after its result`);
        }
        default:
          unhandled(message);
      }
    },
    woke(device, round) {
      lastHeard.set(device, { at: scene.now(), round });
    },
    refusedReading(device, batch, round) {
      const before = refusing.get(device);
      if (before?.batch !== batch) return void refusing.set(device, { batch, since: round });
      if (round - before.since < ROUNDS_OF_DOUBT) return;
      scene.flag(
        'reading-used',
        `device ${device} has turned down sound readings from round ${before.since} to ${round}`,
      );
      refusing.delete(device);
    },
    took(device, round) {
      refusing.delete(device);
      const heard = lastHeard.get(device);
      if (heard?.at !== scene.now() || heard.round <= round) return;
      scene.flag('fresh-round', `device ${device} gave its reading to round ${round}, though ${heard.round} was open`);
    },
  };
}
