import type { Role } from '../../protocol/wire/names.js';
import { median } from '../median.js';

/** Splits the process's CPU time among the roles. What the network and the checkers take goes to none of them. */
export class CpuMeter {
  private readonly rounds: Record<Role, number>[] = [];
  private ms: Record<Role, number> = { device: 0, relay: 0, server: 0 };
  private running: Role | null = null;
  private since = 0;

  /** Returns who was charged until now. */
  charge(role: Role | null): Role | null {
    const { user, system } = process.cpuUsage();
    const [before, now] = [this.running, (user + system) / 1000];
    if (before) this.ms[before] += now - this.since;
    [this.running, this.since] = [role, now];
    return before;
  }

  endRound(): void {
    this.charge(this.running);
    this.rounds.push(this.ms);
    this.ms = { device: 0, relay: 0, server: 0 };
  }

  /** A mean would bill one node for collecting the whole fleet's garbage, which falls on whoever happens to run. */
  medianRoundMs(role: Role): number | undefined {
    return median(this.rounds.map((round) => round[role]));
  }
}
