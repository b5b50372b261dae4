// Fits the fleet of --fleet to a recording.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { withRecovery, type Fleet } from '../../protocol/fleet/fleet.js';
import { counted, foldName, grouped, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { Timeline } from './align.js';
import type { Casting } from './infer-fleet.js';
import { foldColumn } from './columns.js';
import { listed, type Say } from './wording.js';

/** Keeps the channels that `columns` name, by name or by source, in that order. */
export function narrowFleet(fleet: Fleet, columns: string[], recovery: boolean): Fleet {
  const channels = columns.map((column): ChannelSpec => {
    const called = (name: string | undefined): boolean => name !== undefined && foldColumn(name) === foldColumn(column);
    const spec =
      fleet.channels.find(({ name }) => name === column) ??
      fleet.channels.find(({ name, source }) => called(name) || called(source?.join('.')));
    if (!spec) {
      const known = listed(fleet.channels.map(({ name }) => quote(name)));
      throw new HushsumError(
        `The fleet has no channel ${quote(column)}. Give --channels some of ${known}.`,
        'bad-recording',
      );
    }
    if (spec.type === 'vector') {
      throw new HushsumError(
        `Channel ${quote(spec.name)} is a vector, which a cell cannot hold. Name the others with --channels.`,
        'bad-recording',
      );
    }
    return spec;
  });
  const twice = channels.find((spec, index) => channels.indexOf(spec) < index);
  if (twice)
    throw new HushsumError(`--channels names the channel ${quote(twice.name)} twice. Name it once.`, 'bad-recording');
  return withRecovery({ ...fleet, channels }, recovery && fleet.recovery);
}

/** `at` gives the file and line of a device's first row. */
export function castFleet(fleet: Fleet, devices: string[], at: (device: number) => string, say: Say): Casting {
  const members = fleet.relays.flatMap((relay) => relay.devices);
  const unclaimed = new Map(members.map((name) => [foldName(name), name]));
  const names = devices.map((device, index) => {
    const name = unclaimed.get(foldName(device));
    if (name === undefined) {
      throw new HushsumError(
        `${at(index)} the fleet has no device ${quote(device)}, only ${listed(
          members.map((name) => quote(name)),
          6,
        )}. ` + 'List it under a relay, or leave out --fleet.',
        'bad-recording',
      );
    }
    unclaimed.delete(foldName(device));
    return name;
  });
  if (unclaimed.size > 0)
    say(`The recording has no rows for ${listed([...unclaimed.values()].map((name) => quote(name)))}.`);
  return { fleet, devices: names, channels: fleet.channels.map(({ name }) => name) };
}

/** A fleet may ask for more devices in a round than a recording has, even one whose times line up. */
export function checkAttendance(fleet: Fleet, { steps }: Timeline, say: Say): void {
  const short = steps.filter(({ entries }) => entries.length < fleet.minDevices).length;
  if (short === 0) return;
  const cure = fleet.recovery ? 'Lower its minDevices' : 'Use recovery, or make every channel optional';
  const message =
    `The fleet needs ${counted(fleet.minDevices, 'device')} in a round, and ${grouped(short)} of ` +
    `${counted(steps.length, 'time step')} have fewer, so those rounds fail. ${cure}.`;
  if (short === steps.length) throw new HushsumError(message, 'bad-recording');
  say(message);
}
