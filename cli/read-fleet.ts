// Reads the fleet file that a command names.
import { readUserFile } from '../platform/storage/read-file.js';
import { MAX_FLEET_FILE_BYTES, parseFleet } from '../protocol/fleet/fleet-file.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import { note } from './terminal.js';

export function readFleetFile(path: string): Fleet {
  return parseFleet(readUserFile(path, MAX_FLEET_FILE_BYTES), path, note);
}
