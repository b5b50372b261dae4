import type { Command } from 'commander';
import type { Logger } from '../../../platform/node/log.js';
import type { Agent } from '../../../user-agent/agent.js';
import type { Receipt } from '../../../user-agent/machine.js';
import { parseReading, readingLines } from './input.js';
import {
  addLogOptions,
  addressOption,
  createLogger,
  runUntilStopped,
  stopSignal,
  type LogFlags,
} from '../../node-command.js';
import { duration, UsageError } from '../../usage.js';

interface Flags extends LogFlags {
  once?: string;
  timeout?: number;
  connect?: string;
}

const EXIT_CODES: Record<Receipt['status'], number> = { accepted: 0, skipped: 3, late: 4, refused: 5, unconfirmed: 6 };

const HELP = `
Examples:
  my-sensor | hushsum agent keys/devices/kitchen
  hushsum agent keys/devices/kitchen --once '{"temp":21.5}'

Each line of standard input is one reading, as a JSON object. The newest fresh one goes into each round, once.
When the input ends, the agent reports what it still holds and exits.

Exit codes with --once:
  0 accepted   3 not sent (no round in time, no pads left, or the reading does not fit)
  1 error      4 late   5 refused
  2 bad usage  6 sent, but no verdict came`;

function describe({ status, round, reason }: Receipt): string {
  return round === null ? `Not reported: ${reason}` : `Round ${round}: ${status}${reason ? ` (${reason})` : ''}`;
}

async function reportLines(agent: Agent, flags: Flags, log: Logger): Promise<void> {
  let last: Promise<void> = Promise.resolve();
  for await (const line of readingLines(process.stdin)) {
    if (typeof line === 'string') {
      log.warn(line);
      continue;
    }
    const before = last;
    last = agent.report(line, { timeoutMs: flags.timeout }).then(
      (receipt) => {
        // Readings that give way to newer ones are routine, and the agent itself warns of those that do not fit.
        const level = receipt.status === 'accepted' ? 'info' : receipt.status === 'skipped' ? 'debug' : 'warn';
        log[level](describe(receipt));
        return receipt.status === 'skipped' ? before : undefined;
      },
      () => undefined,
    );
  }
  log.info('The input has ended. Stopping once any reading that is left has been reported.');
  await last;
}

async function run(folder: string, flags: Flags): Promise<void> {
  const once = flags.once === undefined ? undefined : parseReading(flags.once);
  if (typeof once === 'string') throw new UsageError(`--once ${once}`);
  const signal = stopSignal();
  const log = await createLogger(flags);
  const { startAgent } = await import('../../../user-agent/agent.js');
  const agent = await startAgent(folder, { log, connect: flags.connect });
  const stopped = runUntilStopped(agent, signal);
  const work = once
    ? agent.report(once, { timeoutMs: flags.timeout }).then((receipt) => {
        log[receipt.status === 'accepted' ? 'info' : 'error'](describe(receipt));
        process.exitCode = EXIT_CODES[receipt.status];
      })
    : reportLines(agent, flags, log);
  try {
    await Promise.race([work, stopped]);
  } finally {
    work.catch(() => undefined);
    void agent.stop();
    if (!once) process.stdin.destroy();
    await stopped;
  }
}

export function register(program: Command): void {
  const command = program
    .command('agent')
    .summary('run a device: mask readings and report them')
    .description("Runs a device's agent: masks each reading with a one-time pad and reports it to the relay.")
    .argument('<dir>', 'the device\'s folder from "hushsum provision"')
    .option('--once <json>', 'report this one reading, then exit')
    .option(
      '--timeout <duration>',
      'how long a reading may wait for a round (default: a period plus a deadline)',
      duration,
    )
    .addOption(addressOption('connect', 'where the relay is (default: from the keys)'))
    .addHelpText('after', HELP)
    .action(run);
  addLogOptions(command);
}
