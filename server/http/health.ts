// What /healthz says. It needs no token, so it counts and never names.
import type { ServerStatus } from '../view.js';

/** `ok` while sums come out. Otherwise the cause, before the failures that follow from it. */
export function healthWord({ phase, health }: ServerStatus): string {
  if (phase === 'starting' || phase === 'out-of-keys') return phase;
  if (health.state !== 'failing') return 'ok';
  return (health.problems.find(({ code }) => code === 'too-few-relays') ?? health.problems[0])?.code ?? 'failing';
}

/** Counts of zero are left out, so a sound fleet's answer is `{"status":"ok"}`. */
export function healthAnswer(status: ServerStatus): { status: string } & Record<string, string | number> {
  const { failedRounds, waitingRounds, gaps, missingRelays, quietCount } = status.health;
  const counts = { failedRounds, waitingRounds, gaps, missingRelays: missingRelays.length, quietDevices: quietCount };
  return { status: healthWord(status), ...Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0)) };
}
