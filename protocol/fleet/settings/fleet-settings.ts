import type { DesignChoice } from '../../../scheme/designs/design.js';
import { HushsumError } from '../../../scheme/error.js';
import { primeFor } from '../../../scheme/field/prime-field.js';
import { maxCollusion } from '../../../scheme/designs/rates.js';
import { DAY_MS, formatDuration } from '../../text/duration.js';
import { FLEET_DEFAULTS, usualMinDevices, usualThreshold, type Fleet } from '../fleet.js';
import { compileLayout } from '../../channels/layout.js';
import { counted, grouped } from '../../text/wording.js';
import { CHANNELS_EXAMPLE, readChannels } from './channel-settings.js';
import { readPrivacy } from './privacy-settings.js';
import type { Problems } from './problems.js';
import { defaultServer, MAX_DEVICES, MAX_RELAYS, readRelays, readServer, RELAYS_EXAMPLE } from './relay-settings.js';
import { type Reader, Section, Setting, whole } from './setting.js';
import { suggest } from './suggestion.js';
import type { Tree } from './tree.js';
import { duration, flag, name, oneOf, textOf, wholeNumber } from './values.js';

/** A Node timer holds under 25 days, and a round waits for its deadline and its grace together. */
const MAX_PERIOD_MS = 24 * DAY_MS;
const MAX_WAIT_MS = 7 * DAY_MS;

const MAX_BACKLOG_MS = 366 * DAY_MS;

const DEFAULT_PERIOD_MS = 60_000;
const DEFAULT_DEADLINE_MS = 20_000;
const MIN_DEFAULT_GRACE_MS = 1000;

const DESIGNS = ['auto', 'vandermonde', 'cyclic', 'baseline'] as const satisfies DesignChoice[];
const KEYS = [
  'name',
  'collusion',
  'recovery',
  'keys',
  'threshold',
  'minDevices',
  'period',
  'deadline',
  'grace',
  'align',
  'backlog',
  'attendance',
  'quietAfter',
  'noise',
  'server',
  'relays',
  'channels',
] as const;

type Top = Section<(typeof KEYS)[number]>;

/** A fleet with nothing wrong but that no keys can make it private. */
export class InfeasibleFleetError extends HushsumError {
  override readonly name: string = 'InfeasibleFleetError';

  constructor(
    message: string,
    readonly clusters: number[],
    readonly collusion: number,
    readonly recovery: boolean,
  ) {
    super(message, 'infeasible-fleet');
  }
}

const period: Reader<number | null> = (setting) => {
  const text = textOf(setting).toLowerCase();
  if (/^on[ _-]?request$/.test(text)) return null;
  if (suggest(text, ['on-request', 'request', 'on-demand', 'manual'])) {
    return setting.refuseValue('Did you mean on-request?');
  }
  return duration(MAX_PERIOD_MS)(setting);
};

function readTiming(top: Top): Pick<Fleet, 'periodMs' | 'deadlineMs' | 'graceMs' | 'align' | 'backlogMs'> | undefined {
  const periodMs = top.optional('period', period, DEFAULT_PERIOD_MS);
  const usualDeadlineMs = Math.min(DEFAULT_DEADLINE_MS, Math.ceil((periodMs ?? Infinity) / 2));
  const deadlineMs = top.optional('deadline', duration(MAX_WAIT_MS), usualDeadlineMs);
  const usualGraceMs = Math.max(MIN_DEFAULT_GRACE_MS, Math.ceil((deadlineMs ?? 0) / 2));
  const graceMs = top.optional('grace', duration(MAX_WAIT_MS), usualGraceMs);
  if (periodMs && deadlineMs && deadlineMs > periodMs) {
    const complaint = `is ${formatDuration(deadlineMs)}, but a round opens every ${formatDuration(periodMs)}.`;
    return top.at('deadline').refuse(`${complaint} Shorten the deadline or lengthen the period.`);
  }
  const align = top.optional('align', flag, FLEET_DEFAULTS.align);
  const usualBacklogMs = Math.max(FLEET_DEFAULTS.backlogMs, align ? (periodMs ?? 0) : 0);
  const backlogMs = top.optional('backlog', duration(MAX_BACKLOG_MS), usualBacklogMs);
  if (align && periodMs === null) {
    return top.at('align').refuse('needs a period, but rounds open on request. Remove it, or give a period like 15m.');
  }
  if (align === false && top.has('backlog')) {
    return top.at('backlog').refuse('has no use without align. Remove it, or add align: true.');
  }
  if (align && periodMs && backlogMs && backlogMs < periodMs) {
    const complaint = `is ${formatDuration(backlogMs)}, but a round opens every ${formatDuration(periodMs)}.`;
    return top.at('backlog').refuse(`${complaint} Make it at least one period.`);
  }
  return whole({ periodMs, deadlineMs, graceMs, align, backlogMs });
}

/** The paper's condition: U ≥ 2 and T < n − V. Reports one problem when it fails. */
function checkFeasible(top: Top, clusters: number[], devices: number, collusion: number): boolean {
  if (clusters.length < 2) {
    top
      .at('relays')
      .refuse('has 1 relay, which would learn the sum itself. Share the devices among at least 2 relays.');
    return false;
  }
  const most = maxCollusion(clusters);
  if (collusion <= most) return true;
  const largest = Math.max(...clusters);
  const relays = counted(clusters.length, 'relay');
  const shape = clusters.every((size) => size === largest)
    ? `${relays} of ${counted(largest, 'device')}`
    : `${relays} with ${counted(devices, 'device')}, ${grouped(largest)} of them at one relay,`;
  top.at('collusion').refuse(`is ${collusion}, but ${shape} allow at most ${most}. Lower it or add a relay.`);
  return false;
}

/** A count that only recovery leaves open: without it a round needs `all`. */
function readQuorum(
  top: Top,
  key: 'threshold' | 'minDevices',
  recovery: boolean | undefined,
  rule: { least: number; usual: number; all: number; reason: string } | undefined,
): number | undefined {
  const limit = key === 'threshold' ? MAX_RELAYS : MAX_DEVICES;
  const value = top.optional(key, wholeNumber(1, limit), recovery ? rule?.usual : rule?.all);
  if (value === undefined || recovery === undefined || !rule) return undefined;
  if (!recovery && value !== rule.all) {
    return top
      .at(key)
      .refuse(`is ${value}, but without recovery a round needs all ${rule.all}. Remove it or set recovery: true.`);
  }
  if (value >= rule.least && value <= rule.all) return value;
  const cure = rule.least === rule.all ? `Use ${rule.all}.` : `Use ${rule.least} to ${rule.all}.`;
  return top.at(key).refuse(`is ${value}, but ${rule.reason}. ${cure}`);
}

function readThreshold(top: Top, recovery: boolean | undefined, relays: number | undefined): number | undefined {
  if (relays === undefined) return readQuorum(top, 'threshold', recovery, undefined);
  const majority = usualThreshold(relays);
  const reason = `it must be a majority of the ${counted(relays, 'relay')}`;
  return readQuorum(top, 'threshold', recovery, { least: majority, usual: majority, all: relays, reason });
}

function readMinDevices(
  top: Top,
  recovery: boolean | undefined,
  shape: { devices: number; collusion: number } | undefined,
): number | undefined {
  if (!shape) return readQuorum(top, 'minDevices', recovery, undefined);
  const least = shape.collusion + 2;
  const usual = usualMinDevices(shape.devices, shape.collusion);
  const reason = `a sum must cover at least collusion + 2 devices, and the fleet has ${shape.devices}`;
  return readQuorum(top, 'minDevices', recovery, { least, usual, all: shape.devices, reason });
}

/** Checks every setting and fills in the defaults, or throws one error that lists every problem. */
export function readFleet(tree: Tree, problems: Problems): Fleet {
  if (!(tree.value instanceof Map)) {
    problems.abort(
      tree.line,
      'there is no fleet here: it needs collusion, relays and channels. "hushsum init" writes one.',
    );
  }
  const top: Top = new Section(new Setting(tree, 'the fleet', problems), tree.value, KEYS, (key) => key);
  const fleetName = top.optional('name', name, 'fleet');
  const collusion = top.required('collusion', wholeNumber(0, MAX_DEVICES), '1');
  const recovery = top.optional('recovery', flag, true);
  const keys = top.optional('keys', oneOf(DESIGNS), 'auto');
  if (recovery && keys && keys !== 'auto' && keys !== 'cyclic') {
    top.at('keys').refuse(`is ${keys}, but recovery always uses cyclic keys. Remove it or set recovery: false.`);
  }
  const timing = readTiming(top);
  const privacy = readPrivacy(top);
  const server = top.optional('server', readServer, defaultServer());
  const { clusters, relays } =
    top.required('relays', (list) => readRelays(list, server?.address), RELAYS_EXAMPLE) ?? {};
  const devices = clusters?.reduce((sum, size) => sum + size);

  const shape = whole({ clusters, devices, collusion });
  const feasible = shape && checkFeasible(top, shape.clusters, shape.devices, shape.collusion);
  const threshold = readThreshold(top, recovery, clusters?.length);
  const minDevices = readMinDevices(top, recovery, feasible ? shape : undefined);

  const channels = top.required('channels', (map) => readChannels(map, devices ?? 1), CHANNELS_EXAMPLE);
  if (channels && devices) {
    const fits = top.at('channels').attempt(() => compileLayout(channels, devices, primeFor(devices)));
    const noise = privacy?.noise;
    if (fits && noise) top.at('noise').attempt(() => compileLayout(channels, devices, primeFor(devices), noise));
  }

  if (shape && !feasible && problems.count === 1 && recovery !== undefined) {
    throw new InfeasibleFleetError(problems.describe(), shape.clusters, shape.collusion, recovery);
  }
  const security = whole({ name: fleetName, collusion, recovery, keys, threshold, minDevices });
  const members = whole({ server, relays, channels });
  if (problems.count > 0 || !security || !timing || !privacy || !members)
    throw new HushsumError(problems.describe(), 'bad-fleet');
  return { ...security, ...timing, ...privacy, ...members };
}
