import { Option, type Command } from 'commander';
import { MAX_SIMULATED_ROUNDS, PROFILE_NAMES } from '../../../firmware-sim/conditions.js';
import { integer, probability, roundsOrDuration } from '../../usage.js';
import type { SimulateFlags } from './run.js';

/** Only keeps the arithmetic exact. The fleet's own limits are lower, and are checked with it. */
const MAX_COUNT = 1_000_000;

export function register(program: Command): void {
  program
    .command('simulate')
    .summary('run a fleet through loss, dropouts and crashes, and check every sum')
    .description(
      'Run the real device, relay and server code through faults. Every round is checked against the plain sum of ' +
        'what its devices read, and all traffic and disks are watched for broken invariants.',
    )
    .argument('[fleet.yaml]', 'the fleet file; or give --relays, --devices and --collusion')
    .optionsGroup('Fleet:')
    .option('--relays <U>', 'number of relays', integer(1, MAX_COUNT))
    .option('--devices <V>', 'devices per relay', integer(1, MAX_COUNT))
    .option('--collusion <T>', 'devices that may side with a relay or with the server', integer(0, MAX_COUNT))
    .option('--no-recovery', "need every device in every round, as the paper's protocol does")
    .option(
      '--rounds <N>',
      'how many rounds to run, or for how long, as in 2d',
      roundsOrDuration(MAX_SIMULATED_ROUNDS),
      20,
    )
    .optionsGroup('Faults:')
    .option('--loss <P>', 'probability that a packet is lost, on both hops', probability)
    .option('--dropout <P>', 'probability that a device sleeps through a round', probability)
    .option('--crash <P>', 'probability that a node loses power in a round, for 1 to 10 s', probability)
    .addOption(new Option('--profile <name>', 'the kind of link on both hops').choices(PROFILE_NAMES))
    .option('--scenario <file>', 'link settings and scripted outages; the flags above override it')
    .option('--seed <S>', 'the same seed gives the same faults and results', integer(0, 2 ** 32 - 1), 1)
    .addOption(
      new Option('--network <kind>', 'virtual time, or real sockets, TLS and brokers behind an impairing proxy')
        .choices(['virtual', 'real'])
        .default('virtual'),
    )
    .optionsGroup('Output:')
    .option('--quiet', 'print only the summary')
    .option('--json', 'print one JSON line a round, then one with the summary')
    .option('--report <file.html>', "also write a page with the run's timeline, and curves against loss")
    .addHelpText(
      'after',
      `
Exits with 1 on a wrong sum, a broken invariant or a server that cannot run, and with 2 for bad input.

Examples:
  hushsum simulate --relays 5 --devices 20 --collusion 3 --rounds 200 --loss 30% --dropout 10%
  hushsum simulate fleet.yaml --profile cellular --crash 0.02 --report loss.html
  hushsum simulate fleet.yaml --scenario outage.yaml --network real --rounds 10`,
    )
    .action(async (path: string | undefined, flags: SimulateFlags) => {
      const { runSimulate } = await import('./run.js');
      if (!(await runSimulate(path, flags))) process.exitCode = 1;
    });
}
