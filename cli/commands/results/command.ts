import { Option, type Command } from 'commander';
import type { ResultsOptions } from './print.js';
import { MAX_ROUND } from '../../../protocol/batch/manifest.js';
import { integer } from '../../usage.js';

export function register(program: Command): void {
  program
    .command('results')
    .summary("print a server's stored results")
    .description("Print a server's stored results, oldest first. The server may be running.")
    .argument('<server-dir>', "the server's folder")
    .addOption(new Option('--json', 'one JSON line a round').conflicts('csv'))
    .option('--csv', 'CSV, one row a figure')
    .option('--after <round>', 'only rounds above this number', integer(0, MAX_ROUND))
    .option('--last <count>', 'only the newest so many', integer(1, MAX_ROUND))
    .addHelpText(
      'after',
      `
Examples:
  hushsum results keys/server --last 10
  hushsum results keys/server --csv > results.csv`,
    )
    .action(async (folder: string, options: ResultsOptions) => {
      const { printResults } = await import('./print.js');
      await printResults(folder, options);
    });
}
