// hushsum/agent: a device, for programs.
export { startAgent, type Agent, type AgentOptions } from './agent.js';
export type { Receipt } from './receipt.js';
export type { Logger } from '../platform/node/log.js';
export type { Reading } from '../protocol/channels/index.js';
export { HushsumError } from '../scheme/error.js';
