import { unhandled } from '../../protocol/wire/messages.js';
import type { Checker, Scene } from './checker.js';

/** A small step of the server's clock, and a restart, can together stretch a round over this many periods. */
const STRETCH_PERIODS = 3;

/** In an aligned fleet a round has one slot: a sum holds only readings that were taken for the slot that it names. */
export function oneSlot(scene: Scene): Checker<'oneSlot'> {
  return {
    sent(message, { from, batch: { fleet }, evidence }) {
      switch (message.type) {
        case 'open': {
          const relay = evidence.relay(from.name);
          const openMs = scene.now() - (relay.openedAt ??= scene.now());
          if (!fleet.align || openMs <= STRETCH_PERIODS * (fleet.periodMs ?? 0) + scene.longestLagMs) return;
          return scene.flag('one-slot', `relay ${from.name} took reports for round ${message.round} in two slots`);
        }
        default:
          unhandled(message.type);
      }
    },
    published({ round, time, status, absentRelays }) {
      const { align, periodMs, relays } = scene.batchOf(round).fleet;
      if (!align) return;
      const slot = Date.parse(time);
      if (slot % (periodMs ?? 0) !== 0) scene.flag('one-slot', `the time of round ${round} is no slot`);
      for (const { name } of status === 'failed' ? [] : relays) {
        if (absentRelays.includes(name) || scene.round(round)?.relay(name).heading?.slot === slot) continue;
        scene.flag('one-slot', `round ${round} counts a sum that relay ${name} took for another slot`);
      }
    },
  };
}
