import { Option, type Command } from 'commander';
import type { Address } from '../../../protocol/fleet/fleet.js';
import { quote } from '../../../protocol/text/wording.js';
import {
  addLogOptions,
  addressOption,
  createLogger,
  httpToken,
  runUntilStopped,
  stopSignal,
  tokenFileOption,
  type LogFlags,
} from '../../node-command.js';
import { address, UsageError } from '../../usage.js';

interface Flags extends LogFlags {
  listen?: string;
  connect?: string;
  plainPsk?: boolean;
  http?: Address;
  httpTokenFile?: string;
}

/** Under steady traffic V8 lets its heap grow, and dead packets pile up in it. A Pi is better off collecting sooner. */
async function collectSooner(folder: string): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  const { FolderDisk } = await import('../../../platform/storage/folder-disk.js');
  const { identifyNode } = await import('../../../platform/keys/keyring.js');
  const { chunkCount } = await import('../../../protocol/wire/chunks.js');
  setFlagsFromString('--heap-growing-percent=20');
  // A small young heap frees large packets promptly. With short reports it saves little and slows a round by a tenth.
  if (chunkCount(identifyNode(new FolderDisk(folder)).symbols) > 1) setFlagsFromString('--semi-space-growth-factor=1');
}

const PLAIN_PSK_PRICE =
  "Whoever later gets the link key of a device that uses it can read that device's recorded traffic";

/** Commander would take any value, "0" included, as yes. */
function plainPskInEnvironment(): boolean {
  const value = process.env.HUSHSUM_PLAIN_PSK ?? '';
  if (/^(1|true|0|false|)$/.test(value)) return value === '1' || value === 'true';
  throw new UsageError(`HUSHSUM_PLAIN_PSK is ${quote(value)}. Set it to 1 or 0.`);
}

async function run(folder: string, flags: Flags): Promise<void> {
  const signal = stopSignal();
  const token = flags.http && (await httpToken(flags.http, flags.httpTokenFile));
  const plainPsk = flags.plainPsk ?? plainPskInEnvironment();
  const log = await createLogger(flags);
  if (plainPsk) log.warn(`Plain PSK is on. ${PLAIN_PSK_PRICE}.`);
  await collectSooner(folder);
  const { startRelay } = await import('../../../relay/relay.js');
  const relay = await startRelay(folder, { log, listen: flags.listen, connect: flags.connect, plainPsk });
  let http: { url: string; close(): Promise<void> } | undefined;
  try {
    if (flags.http) {
      const { serveRelayHttp } = await import('../../../relay/http.js');
      http = await serveRelayHttp(relay, { address: flags.http, token });
      log.info(`Health and metrics at ${http.url}`);
    }
    await runUntilStopped(relay, signal);
  } finally {
    await Promise.all([relay.stop(), http?.close()]);
  }
}

export function register(program: Command): void {
  const command = program
    .command('relay')
    .summary("run a relay: add up its devices' masked reports")
    .description("Run a relay: an MQTT broker that adds up its devices' masked reports for the server.")
    .argument('<dir>', 'the relay\'s folder from "hushsum provision"')
    .addOption(addressOption('listen', 'where to listen for devices (default: from the keys)'))
    .addOption(addressOption('connect', 'where the server is (default: from the keys)'))
    .option(
      '--plain-psk',
      `let in modems whose TLS has no forward secrecy. ${PLAIN_PSK_PRICE} (env: HUSHSUM_PLAIN_PSK=1)`,
    )
    .addOption(new Option('--http <host:port>', 'serve /healthz and /metrics').env('HUSHSUM_HTTP').argParser(address))
    .addOption(tokenFileOption())
    .addHelpText('after', '\nExample:\n  hushsum relay keys/relays/north --http 127.0.0.1:9464')
    .action(run);
  addLogOptions(command);
}
