// What the commands that run a node share: their flags, their log and how they stop.
import { Option, type Command } from 'commander';
import type { Logger } from '../platform/node/log.js';
import { readUserFile } from '../platform/storage/read-file.js';
import type { RunningNode } from '../platform/node/shell.js';
import { formatAddress } from '../protocol/wire/address.js';
import type { Address } from '../protocol/fleet/fleet.js';
import { printable } from './terminal.js';
import { address } from './usage.js';

const MAX_TOKEN_FILE_BYTES = 4096;

export const DEFAULT_HTTP: Address = { host: '127.0.0.1', port: 8080 };
/** For a command that has keys to remove before it ends, even if its terminal closes. */
export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface LogFlags {
  logLevel: string;
  logFormat: 'text' | 'json';
}

/** A checked `host:port`, kept as text because that is what the roles take. */
export function addressOption(name: 'listen' | 'connect', description: string): Option {
  return new Option(`--${name} <host:port>`, description)
    .env(`HUSHSUM_${name.toUpperCase()}`)
    .argParser((text) => formatAddress(address(text)));
}

export function addLogOptions(command: Command): Command {
  const level = new Option('--log-level <level>', 'the least that is logged').env('HUSHSUM_LOG_LEVEL');
  const format = new Option('--log-format <format>', 'how standard error is written').env('HUSHSUM_LOG_FORMAT');
  return command
    .addOption(level.choices(['debug', 'info', 'warn', 'error', 'silent']).default('info'))
    .addOption(format.choices(['text', 'json']).default('text'));
}

export function tokenFileOption(): Option {
  const description = 'a file with the HTTP token, in place of HUSHSUM_HTTP_TOKEN';
  return new Option('--http-token-file <file>', description).env('HUSHSUM_HTTP_TOKEN_FILE');
}

/** The token is no flag of its own, because any user can read a command line. */
export function readToken(file: string | undefined): string | undefined {
  if (file === undefined) return process.env.HUSHSUM_HTTP_TOKEN || undefined;
  return readUserFile(file, MAX_TOKEN_FILE_BYTES).toString().trim();
}

/** The token, checked against the address. */
export async function httpToken(at: Address, file: string | undefined): Promise<string | undefined> {
  const { checkHttpOptions } = await import('../platform/http/http-guard.js');
  const token = readToken(file);
  checkHttpOptions({ address: at, token });
  return token;
}

export async function createLogger({ logLevel, logFormat }: LogFlags): Promise<Logger> {
  const { pino } = await import('pino');
  const write = (line: string): void => {
    if (logFormat === 'json') return void process.stderr.write(line);
    const { time, level, msg } = JSON.parse(line) as Record<'time' | 'level' | 'msg', string>;
    process.stderr.write(`${time.slice(0, 19)}Z ${level.padEnd(5)} ${printable(msg)}\n`);
  };
  const formatters = { level: (level: string) => ({ level }) };
  const log = pino({ level: logLevel, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters }, { write });
  const at = (level: keyof Logger) => (message: string) => log[level]('%s', message);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** Aborts on SIGTERM or Ctrl-C. Ask for it before starting anything, so that an early signal is not fatal. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGTERM', 'SIGINT'] as const) process.once(name, () => controller.abort());
  return controller.signal;
}

/** Runs until the signal comes, and throws if the node stops by itself. */
export async function runUntilStopped(node: RunningNode, signal: AbortSignal): Promise<void> {
  if (signal.aborted) void node.stop();
  else signal.addEventListener('abort', () => void node.stop());
  await node.stopped;
}
