// The public entry point `hushsum/relay`.
export { startRelay, type Relay, type RelayOptions, type RelayStatus } from './relay.js';
export type { RelayHealth } from './health.js';
export type { Logger } from '../platform/node/log.js';
export { HushsumError } from '../scheme/error.js';
