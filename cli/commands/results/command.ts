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
    .addOption(new Option('--json', 'one JSON line a round').conflicts(['csv', 'wide']))
    .option('--wide', 'CSV for a spreadsheet, one row a round')
    .option('--csv', 'CSV with fixed columns, one row a figure')
    .addOption(
      new Option('--npy <channel>', "the newest round's vector, as a NumPy file").conflicts([
        'json',
        'csv',
        'wide',
        'every',
        'last',
      ]),
    )
    .addOption(new Option('--figure <name>', 'which vector --npy gives (default: mean)').choices(['mean', 'sum']))
    .option('--since <time>', 'from this time on: 2026-03-01, 2026-03-01T06:30, or 7d for seven days ago')
    .option('--until <time>', 'up to this time, which is left out')
    .addOption(
      new Option('--every <window>', 'add amounts and average the rest by 15m, 1h, 1d, 1w, 1mo or 1y').conflicts([
        'after',
        'before',
        'last',
      ]),
    )
    .option('--zone <zone>', 'the time zone of dates and days, such as Europe/Berlin (default: UTC)')
    .option('--after <round>', 'only rounds above this number', integer(0, MAX_ROUND))
    .option('--before <round>', 'only rounds below this number', integer(1, MAX_ROUND + 1))
    .option('--last <count>', 'only the newest so many', integer(1, MAX_ROUND))
    .addHelpText(
      'after',
      `
Examples:
  hushsum results keys/server --last 10
  hushsum results keys/server --since 2026-03 --until 2026-04 --every 1d --zone Europe/Berlin
  hushsum results keys/server --since 30d --wide > results.csv
  hushsum results keys/server --npy model > model.npy`,
    )
    .action(async (folder: string, options: ResultsOptions) => {
      const { printResults } = await import('./print.js');
      await printResults(folder, options);
    });
}
