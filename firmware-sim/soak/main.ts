// `npm run soak [-- FIRST [LAST]]`: every fault at once, one small fleet per seed, on every core.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { counted, grouped } from '../../protocol/text/wording.js';
import { soakCase } from './case.js';
import type { Summary } from '../tally.js';
import { simulate } from '../virtual/run.js';

const SEEDS = 1000;
const MAX_SEED = 2 ** 31 - 1;
const PROGRESS_EVERY = 100;
const PROBLEMS_SHOWN = 5;

interface Verdict {
  seed: number;
  summary?: Summary;
  problems: string[];
}

async function judge(seed: number): Promise<Verdict> {
  try {
    const { summary, findings } = await simulate(soakCase(seed));
    const problems = findings.map(({ rule, atMs, text }) => `${rule} at ${atMs} ms: ${text}`);
    if (summary.stalled) problems.push(`the server gave no result after ${counted(summary.rounds, 'round')}`);
    return { seed, summary, problems };
  } catch (error) {
    return { seed, problems: [(error as Error).stack ?? String(error)] };
  }
}

async function work({ first, last, taken }: { first: number; last: number; taken: Int32Array }): Promise<void> {
  for (let seed; (seed = first + Atomics.add(taken, 0, 1)) <= last;) parentPort!.postMessage(await judge(seed));
}

async function soak(first: number, last: number): Promise<boolean> {
  const totals = { seeds: 0, failing: 0, rounds: 0, finished: 0, crashes: 0 };
  const seeds = last - first + 1;
  const take = ({ seed, summary, problems }: Verdict): void => {
    totals.rounds += summary?.rounds ?? 0;
    totals.finished += summary ? summary.complete + summary.partial : 0;
    totals.crashes += summary?.crashes ?? 0;
    if (++totals.seeds % PROGRESS_EVERY === 0) console.error(`${grouped(totals.seeds)} of ${counted(seeds, 'seed')}`);
    if (problems.length === 0) return;
    totals.failing++;
    console.log(`Seed ${seed} failed. Replay it with: npm run soak -- ${seed}`);
    for (const problem of seeds === 1 ? problems : problems.slice(0, PROBLEMS_SHOWN)) console.log(`  ${problem}`);
  };
  if (seeds === 1) console.log(JSON.stringify(soakCase(first)));

  const task = { first, last, taken: new Int32Array(new SharedArrayBuffer(4)) };
  const start = (): Worker => new Worker(new URL(import.meta.url), { workerData: task }).on('message', take);
  await Promise.all(Array.from({ length: Math.min(seeds, availableParallelism()) }, () => once(start(), 'exit')));
  console.log(
    `${counted(totals.seeds, 'seed')}, ${grouped(totals.failing)} failing. ${counted(totals.rounds, 'round')}, ` +
      `${grouped(totals.finished)} with a sum, through ${grouped(totals.crashes)} crashes.`,
  );
  return totals.failing === 0 && totals.seeds === seeds;
}

if (isMainThread) {
  const given = process.argv.slice(2).map((text) => (/^\d+$/.test(text) ? Number(text) : NaN));
  const [first = 1, last = given.length === 0 ? SEEDS : first] = given;
  if (given.length <= 2 && first <= last && last <= MAX_SEED) {
    process.exitCode = (await soak(first, last)) ? 0 : 1;
  } else {
    console.error(`Give no seed, one, or the first and the last, from 0 to ${MAX_SEED}: npm run soak -- 1 5000`);
    process.exitCode = 2;
  }
} else {
  await work(workerData as Parameters<typeof work>[0]);
}
