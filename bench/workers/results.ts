// Runs `hushsum results` with its output thrown away, and says what it cost.
import { printResults, type ResultsOptions } from '../../cli/commands/results/print.js';
import { takeJob } from './job.js';

const { folder, options } = takeJob<{ folder: string; options: ResultsOptions }>();
let lines = 0;
process.stdout.write = (piece: string | Uint8Array): boolean => {
  lines += String(piece).split('\n').length - 1;
  return true;
};
await printResults(folder, options);
// From the start of the process, so that loading counts too.
console.error(`took ${performance.now()} ${1024 * process.resourceUsage().maxRSS} ${lines}`);
