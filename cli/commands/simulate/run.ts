// `simulate`: turns flags and files into a simulation, runs it, and prints what came of it.
import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { CALM, PROFILES, withLinks, type Conditions, type ProfileName } from '../../../firmware-sim/conditions.js';
import { sweepLoss } from '../../../firmware-sim/loss-sweep.js';
import { MAX_SCENARIO_BYTES, parseScenario } from '../../../firmware-sim/scenario.js';
import type { Outcome, Simulation } from '../../../firmware-sim/simulation.js';
import { simulate } from '../../../firmware-sim/virtual/run.js';
import { fileError } from '../../../platform/storage/file-error.js';
import { readUserFile } from '../../../platform/storage/read-file.js';
import { uniformFleet, type FleetInput } from '../../../protocol/fleet/fleet-file.js';
import { withRecovery, type Fleet } from '../../../protocol/fleet/fleet.js';
import { counted } from '../../../protocol/text/wording.js';
import { stopSignal } from '../../node-command.js';
import { progressBar } from '../../progress.js';
import { readFleetFile } from '../../read-fleet.js';
import { resultPrinter } from '../../result-table.js';
import { reportPage } from './report.js';
import { findingLines, realNetworkText, settingText, summaryRows } from './text.js';
import { note } from '../../terminal.js';
import { asUsageError, countRounds, UsageError, type Rounds } from '../../usage.js';

export interface SimulateFlags {
  relays?: number;
  devices?: number;
  collusion?: number;
  recovery: boolean;
  rounds: Rounds;
  loss?: number;
  dropout?: number;
  crash?: number;
  profile?: ProfileName;
  scenario?: string;
  seed: number;
  network: 'virtual' | 'real';
  json?: boolean;
  quiet?: boolean;
  report?: string;
}

/** What the devices of a fleet given by flags measure. */
const HOME_CHANNELS: FleetInput['channels'] = {
  power: { type: 'number', min: 0, max: 6000, step: 1 },
  temperature: { type: 'number', min: -10, max: 40, step: 0.1 },
  occupied: { type: 'boolean' },
};
const EXIT_INTERRUPTED = 130;

function fleetOf(path: string | undefined, { relays, devices, collusion, recovery }: SimulateFlags): Fleet {
  if (path !== undefined) {
    if ((relays ?? devices ?? collusion) !== undefined) {
      throw new UsageError('Give either a fleet file or --relays, --devices and --collusion, not both.');
    }
    const fleet = readFleetFile(path);
    return withRecovery(fleet, fleet.recovery && recovery);
  }
  if (relays === undefined || devices === undefined || collusion === undefined) {
    throw new UsageError('Give a fleet file, or all of --relays, --devices and --collusion.');
  }
  return uniformFleet({ relays, devices, collusion, recovery, channels: HOME_CHANNELS });
}

function conditionsOf(
  { scenario, profile, loss, dropout, crash }: SimulateFlags,
  fleet: Fleet,
  rounds: number,
): Conditions {
  let conditions =
    scenario === undefined ? CALM : parseScenario(readUserFile(scenario, MAX_SCENARIO_BYTES), scenario, fleet);
  if (profile !== undefined) conditions = withLinks(conditions, PROFILES[profile]);
  if (loss !== undefined) conditions = withLinks(conditions, { loss });
  const unreached = conditions.script.filter(({ from }) => from > rounds).length;
  if (unreached > 0)
    note(`The run ends before ${counted(unreached, 'event')} of ${scenario}. Raise --rounds to reach all.`);
  return { ...conditions, dropout: dropout ?? conditions.dropout, crash: crash ?? conditions.crash };
}

/** Asked before the run, which may be long. A slip of the keyboard must not replace an input with the report. */
function checkReportPath(report: string, inputs: (string | undefined)[]): void {
  let existing;
  try {
    existing = statSync(report, { throwIfNoEntry: false });
    accessSync(existing ? report : dirname(report), constants.W_OK);
  } catch (error) {
    throw fileError(error, 'write', report);
  }
  if (report === '' || existing?.isDirectory())
    throw new UsageError('--report needs a file name, such as report.html.');
  for (const input of inputs) {
    const found = input === undefined ? undefined : statSync(input);
    if (found && found.dev === existing?.dev && found.ino === existing.ino) {
      throw new UsageError(`--report would overwrite ${input}. Give another name.`);
    }
  }
}

async function run(simulation: Simulation, network: SimulateFlags['network']): Promise<Outcome> {
  if (network === 'virtual') {
    note(`${settingText(simulation)} Time is virtual.`);
    return simulate(simulation);
  }
  const { planRealRun, simulateReal } = await import('../../../firmware-sim/loopback/simulate.js');
  const plan = planRealRun(simulation);
  for (const line of [settingText(plan), ...realNetworkText(plan)]) note(line);
  return simulateReal(plan);
}

/** Returns whether every run behind the page was sound. */
async function writeReport(path: string, simulation: Simulation, outcome: Outcome): Promise<boolean> {
  const progress = progressBar('Sweeping loss');
  const curves = await sweepLoss(simulation, (done, total) => progress.update(done, total)).finally(() =>
    progress.finish(),
  );
  try {
    writeFileSync(path, reportPage(simulation, outcome, curves));
  } catch (error) {
    throw fileError(error, 'write', path);
  }
  note(`Wrote ${path}.`);
  const unsound = curves.flatMap(({ points }) => points).filter(({ findings }) => findings.length > 0);
  for (const line of unsound.flatMap(findingLines)) note(`In the sweep: ${line}`);
  return unsound.length === 0;
}

/** Prints the results and the summary. Returns false after a wrong sum, a violation or a stall. */
export async function runSimulate(path: string | undefined, flags: SimulateFlags): Promise<boolean> {
  const signal = stopSignal();
  try {
    const fleet = fleetOf(path, flags);
    const { seed, report, json = false } = flags;
    const rounds = countRounds(flags.rounds, fleet);
    const simulation = { fleet, rounds, seed, conditions: conditionsOf(flags, fleet, rounds), signal };
    if (report !== undefined) checkReportPath(report, [path, flags.scenario]);

    const progress = flags.quiet ? progressBar('Simulating') : undefined;
    let done = 0;
    const onResult = progress ? (): void => progress.update(++done, rounds) : resultPrinter(json);
    const outcome = await run({ ...simulation, onResult }, flags.network).finally(() => progress?.finish());
    const { summary, findings } = outcome;
    const rows = summaryRows(summary).map(([label, text]) => `${label.padEnd(9)}${text}\n`);
    process.stdout.write(json ? `${JSON.stringify({ summary })}\n` : `\n${rows.join('')}`);
    for (const line of findingLines(outcome)) note(line);
    if (summary.stalled) {
      note(
        `The run ended after ${summary.rounds} of ${counted(rounds, 'round')}: the server restarted and then could not reach enough relays, or never ran. Ease the faults.`,
      );
    }
    const sweepSound = report === undefined || (await writeReport(report, simulation, outcome));
    return findings.length === 0 && !summary.stalled && sweepSound;
  } catch (error) {
    // Exit code 1 means that the fleet failed a check.
    if (error !== signal.reason) throw asUsageError(error);
    process.exitCode = EXIT_INTERRUPTED;
    return true;
  }
}
