import { randomFillSync } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Workbench } from './processes.js';
import { atMost, megabytes, ms, sideBySide, timed, type Row } from './row.js';

const MAX_RESIDENT_BYTES = 300e6;

function fileSizes(folder: string): number[] {
  const entries = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) =>
    statSync(join(folder, name)),
  );
  return entries.filter((entry) => entry.isFile()).map(({ size }) => size);
}

/** One flat folder and no syncs, where the dealer makes two folders per node and syncs everything. */
function writeRandomFiles(folder: string, sizes: number[]): void {
  mkdirSync(folder);
  const buffer = Buffer.allocUnsafe(Math.max(...sizes));
  sizes.forEach((size, index) => writeFileSync(join(folder, String(index)), randomFillSync(buffer.subarray(0, size))));
}

export function provisionRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const out = join(bench.folder, 'out');
    let sizes: number[] = [];
    let peak = 0;
    const afresh = (work: () => Promise<number>) => () => {
      rmSync(out, { recursive: true, force: true });
      return work();
    };
    const deal = async (): Promise<number> => {
      const dealer = bench.worker('dealer', { out });
      const elapsed = Number(await dealer.said(/took (\S+)\n/));
      peak = Math.max(peak, dealer.memory('VmHWM'));
      await dealer.kill();
      sizes = fileSizes(out);
      return elapsed;
    };
    const [ours, plain] = await sideBySide(
      { warmUps: 0, runs: 3 },
      afresh(deal),
      afresh(() => timed(() => writeRandomFiles(out, sizes))),
    );
    const total = megabytes(sizes.reduce((sum, size) => sum + size, 0));
    const detail = `${ms(ours)} and ${megabytes(peak)} resident (under 300); ${total} in ${sizes.length} files ${ms(plain)}`;
    return atMost('provision 10 × 100 devices, 2,880 rounds', ours / plain, 6, detail, peak < MAX_RESIDENT_BYTES);
  });
}
