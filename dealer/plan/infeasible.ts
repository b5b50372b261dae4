// Why no keys can protect a fleet, and the changes that would let them.
import { counted, grouped } from '../../protocol/text/wording.js';
import { dimensions, isFeasible, maxCollusion, type Shape } from '../../scheme/designs/rates.js';
import { planShape, type PlanShape } from './plan.js';

/** A feasible fleet near the one that was asked for. */
export interface Alternative {
  relays: number;
  devices: number;
  largestCluster: number;
  collusion: number;
  change: string;
}

/** What `plan --json` prints when no scheme at all can serve the fleet. */
export interface InfeasiblePlan extends PlanShape {
  feasible: false;
  design: null;
  sourceKeyRate: null;
  optimalSourceKeyRate: null;
  baselineSourceKeyRate: null;
  reason: string;
  alternatives: Alternative[];
}

export function planInfeasible(shape: Shape, recovery: boolean): InfeasiblePlan {
  if (isFeasible(shape)) throw new RangeError('expected an infeasible shape');
  const { U, V, T, n } = dimensions(shape);
  const now = { relays: U, devices: n, largestCluster: V, collusion: T };
  const alternatives: Alternative[] = [];

  if (U >= 2) {
    const collusion = maxCollusion(shape.clusters);
    alternatives.push({ ...now, collusion, change: `Lower the collusion to ${grouped(collusion)} or less.` });
  }
  // Every feasible fleet has at least T + 1 devices outside its largest cluster.
  const largestCluster = n - T - 1;
  if (largestCluster >= 1) {
    const relays = Math.max(U, Math.ceil(n / largestCluster));
    const change = `Spread the same devices over ${counted(relays, 'relay')}, with at most ${grouped(largestCluster)} on each.`;
    alternatives.push({ ...now, relays, largestCluster, change });
  }
  const added = Math.ceil((T + 1 - (n - V)) / V);
  const change = `Add ${counted(added, 'relay')} with ${counted(V, 'device')}${added > 1 ? ' each' : ''}.`;
  alternatives.push({ ...now, relays: U + added, devices: n + added * V, change });

  return {
    feasible: false,
    ...planShape(shape, recovery),
    design: null,
    sourceKeyRate: null,
    optimalSourceKeyRate: null,
    baselineSourceKeyRate: null,
    reason:
      U < 2
        ? 'A single relay sees every report, so it could work out the sum just as the server does.'
        : `A relay with ${counted(V, 'device')} could collude with the other ${grouped(n - V)}, and work out its own devices' sum just as the server would.`,
    alternatives,
  };
}
