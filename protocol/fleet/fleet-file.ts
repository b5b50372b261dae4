// The ways to a checked fleet: from YAML, from an object, or from a few numbers.
import { HushsumError } from '../../scheme/error.js';
import { readFleet } from './settings/fleet-settings.js';
import type { FleetInput, UniformFleetInput } from './settings/input.js';
import { Problems } from './settings/problems.js';
import { MAX_RELAYS } from './settings/relay-settings.js';
import { treeOfObject } from './settings/tree.js';
import { treeOfYaml } from './settings/yaml-tree.js';
import type { Fleet } from './fleet.js';
import { type DecodedText, decodeText } from '../text/decode.js';
import { grouped } from '../text/wording.js';

export { InfeasibleFleetError } from './settings/fleet-settings.js';
export type { ChannelInput, FleetInput, RelayInput, UniformFleetInput } from './settings/input.js';

export const MAX_FLEET_FILE_BYTES = 16 * 2 ** 20;

function decodeFleetFile(bytes: Uint8Array, fileName: string): DecodedText {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw error instanceof HushsumError ? new HushsumError(`${fileName}: ${error.message}`, error.code) : error;
  }
}

/** Throws one `HushsumError` that lists every problem with its line. `warn` hears of a guessed encoding. */
export function parseFleet(
  source: string | Uint8Array,
  fileName = 'fleet.yaml',
  warn?: (message: string) => void,
): Fleet {
  if (source.length > MAX_FLEET_FILE_BYTES) {
    throw new HushsumError(
      `${fileName} is larger than ${MAX_FLEET_FILE_BYTES / 2 ** 20} MiB. Check the path, or give relays a count of devices in place of names.`,
      'too-large',
    );
  }
  const { text, guessed } =
    typeof source === 'string' ? { text: source, guessed: false } : decodeFleetFile(source, fileName);
  if (guessed)
    warn?.(`${fileName} is not UTF-8 and was read as Windows-1252. If a name looks wrong, save it as UTF-8.`);
  const problems = new Problems(fileName);
  return readFleet(treeOfYaml(text, problems), problems);
}

/** The fleet file's keys as an object, with the same checks and defaults. */
export function defineFleet(input: FleetInput): Fleet {
  return readFleet(treeOfObject(input), new Problems());
}

/** Relays r1 … rU with equal clusters, and unless `channels` is given one number channel called `value`. */
export function uniformFleet({ relays, devices, channels, ...settings }: UniformFleetInput): Fleet {
  if (!Number.isInteger(relays) || relays < 1 || relays > MAX_RELAYS) {
    throw new HushsumError(`relays is ${relays}. Give a whole number from 2 to ${grouped(MAX_RELAYS)}.`, 'bad-fleet');
  }
  return defineFleet({
    ...settings,
    relays: Array.from({ length: relays }, (_, index) => ({ name: `r${index + 1}`, devices })),
    channels: channels ?? { value: { type: 'number', min: 0, max: 100, step: 0.1 } },
  });
}
