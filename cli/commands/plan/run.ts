// `hushsum plan`: turns flags or a file into a fleet, prints its plan, and writes the chart and the matrix.
import { statSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { planInfeasible } from '../../../dealer/plan/infeasible.js';
import { planMatrix } from '../../../dealer/plan/matrix.js';
import { planFleet, shapeOf } from '../../../dealer/plan/plan.js';
import { fileError } from '../../../platform/storage/file-error.js';
import { InfeasibleFleetError, uniformFleet } from '../../../protocol/fleet/fleet-file.js';
import { withRecovery, type Fleet } from '../../../protocol/fleet/fleet.js';
import { isFeasible, type Shape } from '../../../scheme/designs/rates.js';
import { readFleetFile } from '../../read-fleet.js';
import { rateChart } from './chart.js';
import { infeasibleText, planText } from './text.js';
import type { DesignChoice } from '../../../scheme/designs/design.js';
import { note } from '../../terminal.js';
import { asUsageError, countRounds, UsageError, type Rounds } from '../../usage.js';

export interface PlanFlags {
  rounds?: Rounds;
  relays?: number;
  devices?: number;
  collusion?: number;
  keys?: DesignChoice;
  recovery: boolean;
  json?: boolean;
  matrix?: string;
  chart?: string;
}

/** An infeasible shape has no fleet. */
interface Request {
  shape: Shape;
  recovery: boolean;
  fleet: Fleet | null;
}

/** Prints the plan, writes the files asked for, and returns whether the fleet is feasible. */
export function runPlan(path: string | undefined, flags: PlanFlags): boolean {
  try {
    refuseOverlap([path, flags.matrix, flags.chart].filter((file) => file !== undefined));
    const { shape, recovery, fleet } = path === undefined ? fromFlags(flags) : fromFile(path, flags);
    const plan = fleet
      ? planFleet(fleet, flags.rounds && countRounds(flags.rounds, fleet))
      : planInfeasible(shape, recovery);
    const text = (): string => (plan.feasible ? planText(plan, path === undefined) : infeasibleText(plan));
    process.stdout.write(flags.json ? `${JSON.stringify(plan)}\n` : text());

    if (flags.chart !== undefined) {
      if (shape.clusters.length < 2) note('No chart was drawn: with one relay there is no rate to draw.');
      else write(flags.chart, rateChart(shape, recovery, plan.sourceKeyRate));
    }
    if (flags.matrix !== undefined) {
      const matrix = fleet && planMatrix(fleet);
      if (matrix) write(flags.matrix, matrix.text, matrix.about);
      else note('No matrix was written: an infeasible fleet has none.');
    }
    return plan.feasible;
  } catch (error) {
    // Exit code 1 means "infeasible".
    throw asUsageError(error);
  }
}

function fromFlags({ relays, devices, collusion, keys = 'auto', recovery }: PlanFlags): Request {
  if (relays === undefined || devices === undefined || collusion === undefined) {
    throw new UsageError('Give a fleet file, or all of --relays, --devices and --collusion.');
  }
  const shape = { clusters: new Array<number>(relays).fill(devices), collusion };
  if (!isFeasible(shape)) return { shape, recovery, fleet: null };
  // Asked first because its refusals speak of flags, where the fleet's speak of a file.
  if (recovery && keys !== 'auto' && keys !== 'cyclic') {
    throw new UsageError(`Recovery works only with cyclic keys. To use ${keys} keys, add --no-recovery.`);
  }
  return { shape, recovery, fleet: uniformFleet({ relays, devices, collusion, keys, recovery }) };
}

function fromFile(path: string, flags: PlanFlags): Request {
  if ((flags.relays ?? flags.devices ?? flags.collusion) !== undefined) {
    throw new UsageError('Give either a fleet file or --relays, --devices and --collusion, not both.');
  }
  let fleet: Fleet;
  try {
    fleet = readFleetFile(path);
  } catch (error) {
    if (!(error instanceof InfeasibleFleetError)) throw error;
    const { clusters, collusion, recovery } = error;
    note(error.message);
    return { shape: { clusters, collusion }, recovery: recovery && flags.recovery, fleet: null };
  }
  if (flags.keys) fleet = { ...fleet, keys: flags.keys };
  if (!flags.recovery) fleet = withRecovery(fleet, false);
  return { shape: shapeOf(fleet), recovery: fleet.recovery, fleet };
}

/** A slip of the keyboard must not replace the fleet file with a chart. */
function refuseOverlap(paths: string[]): void {
  const identities = paths.map((path) => {
    try {
      const { dev, ino } = statSync(path, { bigint: true });
      return `${dev}:${ino}`;
    } catch {
      return resolve(path);
    }
  });
  if (new Set(identities).size < paths.length) {
    throw new UsageError('The fleet file, --matrix and --chart must be different files.');
  }
}

function write(path: string, text: string, about = ''): void {
  try {
    writeFileSync(path, text);
  } catch (error) {
    throw fileError(error, 'write', path);
  }
  note(`Wrote ${path}. ${about}`.trim());
}
