export { startRelay, type Relay, type RelayOptions, type RelayStatus } from './relay.js';
export type { Logger } from '../platform/log.js';
export { HushsumError } from '../scheme/error.js';
