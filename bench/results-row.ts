// What it costs to take one month out of a year of results, against the same month stored alone.
import { join } from 'node:path';
import type { ResultsOptions } from '../cli/commands/results/print.js';
import { FolderDisk } from '../platform/storage/folder-disk.js';
import { invariant } from '../scheme/error.js';
import { ResultLog } from '../server/results/result-log.js';
import { Workbench } from './processes.js';
import { atMost, megabytes, ms, sideBySide, type Row } from './row.js';

const PERIOD_MS = 60_000;
const MAX_MS = 2000;
const MAX_MEMORY_GROWTH = 1.5;
/** October in Berlin, which has one hour more than its 31 days. */
const MONTH = { since: '2025-10', until: '2025-11', zone: 'Europe/Berlin' };
const MONTH_ROUNDS = (31 * 24 + 1) * 60;

/** Thirty homes' energy and power, with a home absent from every tenth round. */
function store(folder: string, since: string, until: string): void {
  const disk = new FolderDisk(folder, { durable: false });
  const log = new ResultLog(disk);
  for (let round = 1, at = Date.parse(since); at < Date.parse(until); round++, at += PERIOD_MS) {
    const absent = round % 10 === 0 ? ['north-3'] : [];
    const [count, watts] = [30 - absent.length, 9000 + ((round * 7919) % 14_000)];
    const used = Math.round(watts / 60) / 1000;
    log.append({
      round,
      time: new Date(at).toISOString().replace('.000', ''),
      periodMs: PERIOD_MS,
      status: absent.length > 0 ? 'partial' : 'complete',
      devices: count,
      expected: 30,
      absent,
      absentRelays: [],
      durationMs: 180,
      channels: {
        energy: { count, sum: used, mean: used / count, unit: 'kWh', amount: true },
        power: { count, sum: watts, mean: watts / count, unit: 'W' },
      },
    });
    disk.syncNow();
  }
  log.close();
}

export function resultsRows(): Promise<Row[]> {
  return Workbench.use(async (bench) => {
    const [year, month] = [join(bench.folder, 'year'), join(bench.folder, 'month')];
    store(year, '2025-01-01', '2026-01-01');
    store(month, '2025-09-30T22:00Z', '2025-10-31T23:00Z');
    const run = async (
      folder: string,
      options: ResultsOptions,
    ): Promise<{ elapsed: number; peak: number; lines: number }> => {
      const said = await bench.worker('results', { folder, options }).said(/took (.+)\n/);
      const [elapsed = NaN, peak = NaN, lines = NaN] = said.split(' ').map(Number);
      return { elapsed, peak, lines };
    };
    const rows: Row[] = [];
    for (const [name, form, lines] of [
      ['as a wide CSV', { wide: true }, MONTH_ROUNDS + 1],
      ['by the day', { every: '1d', json: true }, 31],
    ] as const) {
      let peak = 0;
      const timeOn = (folder: string) => async () => {
        const done = await run(folder, { ...MONTH, ...form });
        invariant(done.lines === lines, 'the whole month is printed');
        peak = Math.max(peak, done.peak);
        return done.elapsed;
      };
      const [ours, alone] = await sideBySide({ warmUps: 0, runs: 3 }, timeOn(year), timeOn(month));
      const whole = await run(year, form);
      const detail = `${ms(ours)} (under 2 s) and ${megabytes(peak)} resident, the whole year ${megabytes(whole.peak)}; the month stored alone ${ms(alone)}`;
      rows.push(
        atMost(
          `a month out of a year ${name}`,
          ours / alone,
          1.5,
          detail,
          ours < MAX_MS && whole.peak < MAX_MEMORY_GROWTH * peak,
        ),
      );
    }
    return rows;
  });
}
