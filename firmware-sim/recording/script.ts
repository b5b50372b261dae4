// From files and flags to a fleet, and what each of its devices reads in each round.
import { readingOf, type Reading } from '../../protocol/channels/index.js';
import { toDecimal, type Decimal } from '../../protocol/text/decimal.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { isoTime } from '../../protocol/text/instant.js';
import { counted } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { align, checkAlignment } from './align.js';
import { castFleet, checkAttendance, narrowFleet } from './given-fleet.js';
import { checkShape, inferFleet, type FleetShape } from './infer-fleet.js';
import { combine } from './combine.js';
import { loadRecording, type LoadContext, type RecordingFile } from './load.js';
import type { RecordingOptions } from './options.js';
import { inferStep, seriesOf } from './series.js';
import { byChannel, chooseTakings, isNumeric, type TakingOptions } from './taking.js';
import { windowsOf } from './windows.js';

/** Each device holds a TLS connection and a key folder in this one process. */
const MAX_REPLAY_DEVICES = 2000;

export interface ReplayOptions extends RecordingOptions, FleetShape, TakingOptions {
  /** Without a channel, a step is for every channel that has none of its own. */
  steps?: { channel?: string; step: Decimal }[];
  /** Stands in for `relays`, `collusion` and `steps`. */
  fleet?: Fleet;
}

/** A recording made ready to play: a fleet, and what each of its devices reads in each round. */
export interface Script {
  fleet: Fleet;
  /** By round: the start of its time step, in Unix milliseconds. */
  times: number[];
  /** Null for a device that sits the round out. */
  readings(step: number): (device: string) => Reading | null;
  /** Gives a result the names that the recording and the user use. */
  rename(result: RoundResult): RoundResult;
}

export function scriptFor(files: RecordingFile[], options: ReplayOptions, context: Omit<LoadContext, 'specs'>): Script {
  const { say } = context;
  const given = options.fleet && narrowFleet(options.fleet, options.channels, options.recovery);
  const steps = byChannel('--step', options.channels, options.steps);
  const windows = options.everyMs ? windowsOf(options.everyMs, options.zone) : undefined;
  const recording = loadRecording(files, options, { ...context, specs: given?.channels });
  const rows = align(recording, { ...options, windows }, say);
  const devices = given ? deviceCount(given) : rows.devices.length;
  if (devices > MAX_REPLAY_DEVICES) {
    throw new HushsumError(
      `There are ${counted(devices, 'device')}, and replay runs at most ${counted(MAX_REPLAY_DEVICES, 'device')}. ` +
        'Check --device, or replay some of them.',
      'bad-recording',
    );
  }
  if (!given) checkShape(rows.devices, options);
  const firstRowOf = (device: number): string =>
    recording.at(rows.steps.flatMap(({ entries }) => entries).find((entry) => entry.device === device)!.rows[0]!);
  const cast = given && castFleet(given, rows.devices, firstRowOf, say);
  if (given?.noise && given.channels.length !== options.fleet?.channels.length) {
    say('The channels that are left share the whole privacy budget, so they get less noise than in the fleet.');
  }

  const channels = chooseTakings(recording, options, given?.channels, say).map((taking, channel) => {
    const spec = given?.channels[channel];
    if (!isNumeric(recording, channel)) return { ...taking, step: undefined };
    const step = spec?.type === 'number' ? toDecimal(spec.step) : steps[channel]?.step;
    return { ...taking, step: step ?? inferStep(recording.values[channel] as (Decimal | null)[]) };
  });
  const timeline = combine(recording, rows, { channels, windows }, say);
  const leastDevices = (given ?? options).collusion + 2;
  checkAlignment(recording, timeline, { everyMs: options.everyMs, leastDevices }, say);
  if (given && !gapsStandIn(given)) checkAttendance(given, timeline, say);

  const times = timeline.steps.map(({ time }) => time);
  const each = options.everyMs ? `, each a window of ${formatDuration(options.everyMs)}` : '';
  say(`${counted(times.length, 'time step')} from ${isoTime(times[0]!)} to ${isoTime(times.at(-1)!)}${each}.`);
  const series = channels.map(({ step, take }, channel) => {
    const spec = given?.channels[channel];
    return seriesOf(
      recording,
      timeline,
      channel,
      { step: spec?.type === 'histogram' ? undefined : step, spec, take },
      say,
    );
  });
  const holes = timeline.steps.some(({ entries }) => entries.length < devices);
  const casting = cast ?? inferFleet(timeline.devices, series, holes, options, say);
  const { fleet } = casting;
  const noRow = gapsStandIn(fleet) ? {} : null;
  const recordedName = new Map(casting.devices.map((name, index) => [name, timeline.devices[index]!]));

  return {
    fleet,
    times,
    readings(step) {
      const entryOf = new Map(
        timeline.steps[step]!.entries.map(({ device }, entry) => [casting.devices[device], entry]),
      );
      return (device) => {
        const entry = entryOf.get(device);
        if (entry === undefined) return noRow;
        const values = series.map(({ values }, channel) => [casting.channels[channel]!, values[step]![entry]] as const);
        return readingOf(fleet.channels, Object.fromEntries(values));
      };
    },
    rename(result) {
      if (given) return result;
      const channels = Object.entries(result.channels).map(
        ([name, figures]) => [options.channels[casting.channels.indexOf(name)]!, figures] as const,
      );
      return {
        ...result,
        absent: result.absent.map((name) => recordedName.get(name)!),
        channels: Object.fromEntries(channels),
      };
    },
  };
}

/** Without recovery nobody may sit out, so a device with no row reports gaps where the channels allow it. */
function gapsStandIn(fleet: Fleet): boolean {
  return !fleet.recovery && fleet.channels.every((channel) => channel.optional);
}
