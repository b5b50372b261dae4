import type { Command } from 'commander';
import { integer } from '../../usage.js';
import type { AuditFlags } from './run.js';

const MAX_SAMPLED_SETS = 1_000_000_000;

export function register(program: Command): void {
  program
    .command('audit')
    .summary('check a key matrix for leaks, or a provisioned batch for faults')
    .description(
      'Check a key matrix against every relay, the server and every set of colluders, and name what leaks. ' +
        'Given the folder that "hushsum provision" wrote, check its certificate, its checksums and the pads themselves.',
    )
    .argument('<path>', 'a matrix file from "hushsum plan --matrix", or a batch\'s folder')
    .option(
      '--sample <sets>',
      'try this many random colluding sets per party, which is no proof',
      integer(1, MAX_SAMPLED_SETS),
    )
    .option('--json', 'print one JSON object')
    .addHelpText(
      'after',
      `
Exits with 0 if no fault is found, 1 if one is, and 2 if the input cannot be audited.

Examples:
  hushsum plan --relays 5 --devices 2 --collusion 2 --no-recovery --matrix h.json
  hushsum audit h.json
  hushsum audit keys/`,
    )
    .action(async (path: string, flags: AuditFlags) => {
      const { runAudit } = await import('./run.js');
      if (!runAudit(path, flags)) process.exitCode = 1;
    });
}
