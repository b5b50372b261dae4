// Cuts the power of a MemoryDisk at every step of some work.
import { Chance } from '../../firmware-sim/chance.js';
import type { MemoryDisk } from '../../firmware-sim/memory-disk.js';

const CUT = new Error('the power is cut');

/**
 * Runs `work` on a disk from `prepare` until its first step, then its second and so on, each with `cuts` different
 * power cuts, and shows `inspect` what is left. Returns how many steps the work has.
 */
export function cutAtEveryStep<Seen>(
  prepare: () => MemoryDisk,
  work: (disk: MemoryDisk, seen: Seen[]) => void,
  inspect: (disk: MemoryDisk, seen: Seen[], where: string) => void,
  cuts = 6,
) {
  for (let last = 0; ; last++) {
    let finished = false;
    for (let seed = 0; seed < cuts; seed++) {
      const disk = prepare();
      const { host } = disk;
      const seen: Seen[] = [];
      let steps = 0;
      disk.host = {
        awaitSync: (finish) => host.awaitSync(finish),
        step() {
          if (steps++ >= last) throw CUT;
        },
      };
      try {
        work(disk, seen);
        finished = true;
      } catch (error) {
        if (error !== CUT) throw error;
      }
      disk.host = host;
      disk.powerCut(new Chance(last * cuts + seed, 'cut'));
      inspect(disk, seen, `step ${last}, cut ${seed}`);
    }
    if (finished) return last;
  }
}
