// The public entry point `hushsum/dealer`.
export {
  defineFleet,
  parseFleet,
  type ChannelInput,
  type FleetInput,
  type RelayInput,
} from '../protocol/fleet/fleet-file.js';
export type { GivenFleet as Fleet } from '../protocol/fleet/fleet.js';
export { nodeFolder } from '../protocol/wire/names.js';
export { HushsumError } from '../scheme/error.js';
export { provision, type Provisioned, type ProvisionOptions } from './provision.js';
