// Whether the fleet is doing its job, judged from the results and from what relays say of their devices.
import type { Fleet } from '../protocol/fleet/fleet.js';
import type { RoundResult } from '../protocol/results/result.js';
import { isoSecond } from '../protocol/text/instant.js';
import { counted, quote } from '../protocol/text/wording.js';
import { unpackQuiet } from '../protocol/wire/quiet.js';
import type { FleetHealth, HealthProblem, QuietDevice, ServerStatus } from './view.js';

/** What the server's machine and broker know at this instant. */
export interface HealthFacts extends Pick<ServerStatus, 'fleet' | 'phase' | 'relays'> {
  waitingRounds?: number;
  gaps?: number;
}

/** After a start, a run of failures is traced back at most this far. */
const RECALLED_RESULTS = 100;

/** Keeps the names in `now`, each with the time at which its unbroken run began. */
function continued(runs: Map<string, string>, now: string[], time: string): Map<string, string> {
  return new Map(now.map((name) => [name, runs.get(name) ?? time]));
}

export class HealthBoard {
  private failedRounds = 0;
  private failure: string | null = null;
  private absentRelays = new Map<string, string>();
  private absentDevices = new Map<string, string>();
  private unplugged = new Map<string, string>();
  /** Each relay's last word on its devices. */
  private readonly told = new Map<string, { count: number; devices: QuietDevice[] }>();

  /** `stored` gives the results so far, newest first. `now` is the wall clock, which only labels what is shown. */
  constructor(
    stored: Iterable<RoundResult>,
    private readonly now: () => number = Date.now,
  ) {
    const recalled: RoundResult[] = [];
    for (const result of stored) {
      if (recalled.push({ ...result, channels: {} }) === RECALLED_RESULTS || result.status !== 'failed') break;
    }
    for (const result of recalled.reverse()) this.published(result);
  }

  /** The relays that the last round went without. */
  get absentFromLast(): string[] {
    return [...this.absentRelays.keys()];
  }

  get failing(): boolean {
    return this.failedRounds > 0;
  }

  published({ status, reason, time, absent, absentRelays }: RoundResult): void {
    this.failedRounds = status === 'failed' ? this.failedRounds + 1 : 0;
    this.failure = reason ?? null;
    this.absentRelays = continued(this.absentRelays, absentRelays, time);
    this.absentDevices = continued(this.absentDevices, absent, time);
  }

  /** `members` are the relay's devices in the message's batch. Returns false, changing nothing, if it is malformed. */
  heard(
    relay: string,
    members: readonly string[],
    { count, devices }: { count: number; devices: Uint8Array },
  ): boolean {
    const entries = unpackQuiet(devices, members.length);
    if (!entries || count < entries.length || count > members.length) return false;
    const since = (seconds: number): string => isoSecond(this.now() - 1000 * seconds);
    this.told.set(relay, {
      count,
      devices: entries.map(({ place, why, seconds }) => ({ name: members[place]!, relay, since: since(seconds), why })),
    });
    return true;
  }

  report(facts: HealthFacts): FleetHealth {
    const { failedRounds, failure } = this;
    const { fleet, relays, waitingRounds = 0, gaps = 0 } = facts;
    const unplugged = relays.filter(({ connected }) => connected === false).map(({ name }) => name);
    this.unplugged = continued(this.unplugged, unplugged, isoSecond(this.now()));
    const missingRelays = relays.flatMap(({ name }) => {
      const since = this.absentRelays.get(name) ?? this.unplugged.get(name);
      return since === undefined ? [] : [{ name, since }];
    });
    const clusters = fleet.relays.map((relay) => this.told.get(relay.name) ?? this.inferred(relay));
    const figures = {
      failedRounds,
      failure,
      waitingRounds,
      gaps,
      missingRelays,
      quietDevices: clusters.flatMap(({ devices }) => devices),
      quietCount: clusters.reduce((sum, { count }) => sum + count, 0),
    };
    const problems = problemsOf(facts, figures, relays.length - unplugged.length);
    let state: FleetHealth['state'] = problems.length > 0 || figures.quietCount > 0 ? 'degraded' : 'ok';
    if (problems.some(({ code }) => code !== 'relay-missing' && code !== 'catching-up')) state = 'failing';
    return { state, problems, ...figures };
  }

  /** A relay in a version 1 batch says nothing, which leaves the results to tell who is quiet, though not why. */
  private inferred({ name: relay, devices: members }: Fleet['relays'][number]): {
    count: number;
    devices: QuietDevice[];
  } {
    const devices = (this.absentRelays.has(relay) ? [] : members).flatMap((name) => {
      const since = this.absentDevices.get(name);
      return since === undefined ? [] : [{ name, relay, since, why: null }];
    });
    return { count: devices.length, devices };
  }
}

function problemsOf(
  { fleet, phase }: HealthFacts,
  { failedRounds, failure, waitingRounds, missingRelays }: Omit<FleetHealth, 'state' | 'problems'>,
  reachable: number,
): HealthProblem[] {
  const problems: HealthProblem[] = [];
  const add = (code: HealthProblem['code'], text: string): void => void problems.push({ code, text });
  const waiting = `${counted(waitingRounds, 'round')} waiting`;
  if (phase === 'out-of-keys') add('out-of-keys', 'No round can open: the keys have run out.');
  if (failedRounds > 0) {
    add(
      'rounds-failing',
      `The last ${failedRounds === 1 ? 'round' : counted(failedRounds, 'round')} failed: ${failure}.`,
    );
  }
  if (reachable < fleet.threshold) {
    const text = `A round needs ${counted(fleet.threshold, 'relay')}, and ${reachable} can be reached`;
    add('too-few-relays', waitingRounds > 0 ? `${text}: ${waiting}.` : `${text}.`);
  } else if (phase === 'starting') {
    add('starting', `Rounds start once ${counted(fleet.threshold, 'relay')} have answered.`);
  } else if (waitingRounds > 0) {
    add('catching-up', `The server is catching up: ${waiting}.`);
  }
  for (const { name, since } of missingRelays) {
    add('relay-missing', `Relay ${quote(name)} is missing since ${since}. Run "hushsum status" on it.`);
  }
  return problems;
}
