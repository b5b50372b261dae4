import { unhandled } from '../../protocol/wire/messages.js';
import type { Checker, Scene } from './checker.js';

/**
 * A reading goes into a round that can still count it. A relay that has restarted does not announce a round that was
 * over before it started, and a device does not answer an announcement when a later one has reached it too.
 */
export function freshness(scene: Scene): Checker<'freshness'> {
  const startedAt = new Map<string, number>();
  /** By device, the rounds announced to it in the last instant in which any was. */
  const lastHeard = new Map<string, { at: number; round: number }>();

  return {
    started({ role, name }) {
      if (role === 'relay') startedAt.set(name, scene.now());
    },
    sent(message, { from, evidence }) {
      switch (message.type) {
        case 'open': {
          const { publishedAt } = evidence;
          if (from.role === 'server') return void (evidence.publishedAt = undefined);
          if (publishedAt === undefined || (startedAt.get(from.name) ?? 0) < publishedAt + scene.longestLagMs) return;
          return scene.flag('fresh-round', `relay ${from.name} announced round ${message.round} long after its result`);
        }
        default:
          unhandled(message.type);
      }
    },
    woke(device, round) {
      lastHeard.set(device, { at: scene.now(), round });
    },
    took(device, round) {
      const heard = lastHeard.get(device);
      if (heard?.at !== scene.now() || heard.round <= round) return;
      scene.flag('fresh-round', `device ${device} gave its reading to round ${round}, though ${heard.round} was open`);
    },
  };
}
