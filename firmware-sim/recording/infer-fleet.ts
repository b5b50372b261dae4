// Makes up a fleet that fits a recording.
import { addDecimals, compareDecimals, formatDecimal, stepsIn, toDecimal } from '../../protocol/text/decimal.js';
import { defineFleet, type ChannelInput } from '../../protocol/fleet/fleet-file.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { counted, quote } from '../../protocol/text/wording.js';
import { maxCollusion } from '../../scheme/designs/rates.js';
import { HushsumError } from '../../scheme/error.js';
import type { Series } from './series.js';
import { isAmount } from './taking.js';
import { listed, type Say } from './wording.js';

export interface FleetShape {
  relays: number;
  collusion: number;
  recovery: boolean;
}

/** A fleet, and what it calls the recording's devices and channels. */
export interface Casting {
  fleet: Fleet;
  /** In the order of the timeline's devices. */
  devices: string[];
  /** In the order of the recording's channels. */
  channels: string[];
}

const MAX_STEPS = 2n ** 64n;

function evenClusters(devices: number, relays: number): number[] {
  return Array.from({ length: relays }, (_, relay) => Math.floor(devices / relays) + Number(relay < devices % relays));
}

/** Refuses a shape that the recording's devices cannot fill, with the nearest one that they can. */
export function checkShape(devices: string[], { relays, collusion }: FleetShape): void {
  const has = `The recording has ${counted(devices.length, 'device')} (${listed(
    devices.map((name) => quote(name)),
    4,
  )})`;
  if (devices.length < 2) {
    throw new HushsumError(
      `${has}, and a private sum needs at least 2. Name the column that tells devices apart with --device, give one file per device, or pass --wide if each column is one.`,
      'bad-recording',
    );
  }
  const usable = Math.min(relays, devices.length);
  const most = maxCollusion(evenClusters(devices.length, usable));
  if (usable === relays && collusion <= most) return;
  const cure = [usable < relays ? `--relays ${usable}` : [], collusion > most ? `--collusion ${most}` : []].flat();
  throw new HushsumError(
    `${has}: too few for ${counted(relays, 'relay')} with collusion ${collusion}. Pass ${cure.join(' ')}.`,
    'bad-recording',
  );
}

/**
 * Devices and channels get plain numbered names, so that no name in a recording can be one that a fleet refuses.
 * `holes` says whether some device has no row at some time step.
 */
export function inferFleet(devices: string[], series: Series[], holes: boolean, shape: FleetShape, say: Say): Casting {
  const { collusion, recovery } = shape;
  const deviceNames = devices.map((_, index) => `device-${index + 1}`);
  const channelNames = series.map((_, index) => `channel-${index + 1}`);
  const clusters = evenClusters(devices.length, shape.relays);
  const unplaced = [...deviceNames];
  const relays = clusters.map((size, index) => ({ name: `r${index + 1}`, devices: unplaced.splice(0, size) }));

  const channels = series.map(({ name, unit, take, range: found, gaps }, index) => {
    // Results mark a channel of amounts as such, and its range must reach zero and above.
    const amount = found && isAmount({ take }) && found.max.units > 0n;
    const range = amount && found.min.units > 0n ? { ...found, min: toDecimal(0) } : found;
    const optional = gaps > 0 || (holes && !recovery);
    const why = gaps > 0 ? counted(gaps, 'gap') : 'some devices miss time steps';
    const tail = optional ? `, optional (${why}).` : '.';
    if (!range) {
      say(`Channel ${quote(name)}: on or off${tail}`);
      return [channelNames[index]!, { type: 'boolean' as const, optional }] as const;
    }
    const top = compareDecimals(range.min, range.max) < 0 ? range.max : addDecimals(range.min, range.step);
    if (stepsIn(top, range.step) - stepsIn(range.min, range.step) > MAX_STEPS) {
      throw new HushsumError(`${quote(name)} spans more than 2^64 steps. Pass a larger --step.`, 'bad-recording');
    }
    const [min, max, step] = [formatDecimal(range.min), formatDecimal(top), formatDecimal(range.step)];
    say(`Channel ${quote(name)}: a number from ${min} to ${max} in steps of ${step}${tail}`);
    return [
      channelNames[index]!,
      { type: 'number' as const, min, max, step, optional, ...(unit && { unit }), ...(amount && { take }) },
    ] as const;
  });

  const rule = recovery
    ? `recovery on, minDevices ${collusion + 2}: a device without a row sits the round out`
    : 'recovery off: a device without a row reports a gap in every channel';
  say(
    `Fleet: ${counted(devices.length, 'device')} in name order over ${counted(relays.length, 'relay')} ` +
      `(${listed(clusters.map(String))}), collusion ${collusion}, ${rule}.`,
  );
  const fleet = defineFleet({
    name: 'replay',
    collusion,
    recovery,
    ...(recovery && { minDevices: collusion + 2 }),
    period: 'on-request',
    // Never waited out, since every device answers. It is long so that a busy machine loses no report.
    deadline: '5m',
    relays,
    channels: Object.fromEntries<ChannelInput>(channels),
  });
  return { fleet, devices: deviceNames, channels: channelNames };
}
