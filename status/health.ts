// What `status` says of the rounds: a running node's own word, or for a stopped server, what its results tell.
import type { Disk } from '../platform/storage/disk.js';
import type { NodeKeys } from '../protocol/batch/node-keys.js';
import type { RelayHealth } from '../relay/health.js';
import { HealthBoard } from '../server/health.js';
import { ResultLog } from '../server/results/result-log.js';
import { serverBatch } from '../server/rounds/batches.js';
import type { FleetHealth } from '../server/view.js';

export type NodeHealth = FleetHealth | RelayHealth;

/** Null for a stopped relay or a device, whose folders do not tell. */
export function storedHealth(disk: Disk, keys: NodeKeys): NodeHealth | null {
  if (keys.role !== 'server') return null;
  const { fleet } = serverBatch(disk, keys).manifest;
  const relays = fleet.relays.map(({ name }) => ({ name, connected: null }));
  const board = new HealthBoard(new ResultLog(disk, 'read').read({ order: 'newest-first' }));
  return board.report({ fleet, relays, phase: 'idle' });
}

/** Keys that have run out are left to the check of the files. Catching up needs nobody's attention. */
export function healthFindings(health: NodeHealth | null): { problems: string[]; warnings: string[] } {
  const found = (health?.problems ?? []).filter(({ code }) => code !== 'out-of-keys');
  const texts = (passing: boolean): string[] =>
    found.filter(({ code }) => (code === 'catching-up') === passing).map(({ text }) => text);
  return { problems: texts(false), warnings: texts(true) };
}
