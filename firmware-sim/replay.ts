// Plays a recording's script through a real fleet on loopback, one round per time step.
import type { Logger } from '../platform/node/log.js';
import type { RoundResult } from '../protocol/results/result.js';
import { startLocalFleet, type LocalFleet } from './local-fleet.js';
import type { Script } from './recording/script.js';

/** However it ends, the fleet is stopped and its keys are removed. A signal ends it after the round in hand. */
export async function* replay(
  script: Script,
  { signal, log }: { signal?: AbortSignal; log?: Logger } = {},
): AsyncGenerator<RoundResult> {
  let running: LocalFleet | undefined;
  try {
    running = await startLocalFleet(script.fleet, { rounds: script.times.length, log, signal });
    for (const [step, time] of script.times.entries()) {
      if (signal?.aborted) return;
      yield script.rename(await running.runRound(script.readings(step), { time: new Date(time) }));
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    await running?.stop();
  }
}
