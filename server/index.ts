// The public entry point `hushsum/server`.
export { startServer, type Server, type ServerOptions } from './server.js';
export type { FleetHealth, HealthProblem, QuietDevice, ResultQuery, ServerStatus } from './view.js';
export type { Logger } from '../platform/node/log.js';
export type {
  BooleanResult,
  CategoryResult,
  ChannelResult,
  HistogramResult,
  NumberResult,
  VectorResult,
} from '../protocol/channels/index.js';
export { formatResult } from '../protocol/results/result-json.js';
export type { RoundResult } from '../protocol/results/result.js';
export { HushsumError } from '../scheme/error.js';
