import { planBatch } from '../dealer/deal/batch-plan.js';
import { keyBytes } from '../dealer/deal/holders.js';
import type { Fleet } from '../protocol/fleet/fleet.js';

/** The key bytes of the whole fleet and of its largest relay for one round, and the symbols in a report. */
export function keyCost(fleet: Fleet): { bytesPerRound: number; relayBytesPerRound: number; symbols: number } {
  const plan = planBatch(fleet, { rounds: 1 });
  const [one, two] = [keyBytes(plan, 1), keyBytes(plan, 2)];
  const { symbols, devices } = plan.layout;
  return {
    symbols,
    relayBytesPerRound: two.relay - one.relay,
    bytesPerRound: devices * (two.device - one.device) + fleet.relays.length * (two.relay - one.relay),
  };
}
