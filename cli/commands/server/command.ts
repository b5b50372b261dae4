import { Option, type Command } from 'commander';
import type { Logger } from '../../../platform/node/log.js';
import type { Address } from '../../../protocol/fleet/fleet.js';
import { HushsumError } from '../../../scheme/error.js';
import type { ServerView } from '../../../server/view.js';
import {
  addLogOptions,
  addressOption,
  createLogger,
  DEFAULT_HTTP,
  httpToken,
  runUntilStopped,
  stopSignal,
  tokenFileOption,
  type LogFlags,
} from '../../node-command.js';
import { address, UsageError } from '../../usage.js';

interface Flags extends LogFlags {
  json?: boolean;
  listen?: string;
  connect?: string;
  http?: Address | false;
  httpTokenFile?: string;
  publish?: string;
  publishTopic?: string;
  homeAssistant?: boolean;
}

interface Output {
  close(): Promise<void>;
}

async function openHttp(
  server: ServerView,
  flags: Flags,
  token: string | undefined,
  log: Logger,
): Promise<Output | undefined> {
  if (flags.http === false) return undefined;
  const { serveHttp } = await import('../../../server/http/index.js');
  try {
    const http = await serveHttp(server, { address: flags.http ?? DEFAULT_HTTP, token, log });
    log.info(`Dashboard at ${http.url}`);
    return http;
  } catch (error) {
    // A port that nobody asked for is no reason to stop counting.
    if (flags.http || !(error instanceof HushsumError)) throw error;
    log.warn(`Running without the dashboard. ${error.message}`);
    return undefined;
  }
}

async function openPublisher(server: ServerView, flags: Flags, log: Logger): Promise<Output | undefined> {
  if (flags.publish === undefined) return undefined;
  const { publishResults } = await import('../../../server/mqtt/output.js');
  return publishResults(server, {
    url: flags.publish,
    topic: flags.publishTopic,
    homeAssistant: flags.homeAssistant,
    log,
  });
}

/** Before the server starts, so that a typing mistake opens no round. */
async function checkPublishing({ publish, publishTopic, homeAssistant }: Flags): Promise<void> {
  if (publish === undefined) {
    if (!homeAssistant && publishTopic === undefined) return;
    throw new UsageError('--home-assistant and --publish-topic need a broker. Add --publish mqtt://HOST.');
  }
  const { checkTopic, parseBrokerUrl } = await import('../../../server/mqtt/broker-url.js');
  parseBrokerUrl(publish);
  if (publishTopic !== undefined) checkTopic(publishTopic);
}

/** Commander would take any value for true, "false" included. */
async function switchFromEnvironment(name: string): Promise<boolean> {
  const { asBoolean } = await import('../../../protocol/channels/boolean.js');
  const value = asBoolean(process.env[name] || false);
  if (value === null) throw new UsageError(`${name} must be true or false.`);
  return value;
}

async function run(folder: string, flags: Flags): Promise<void> {
  const signal = stopSignal();
  flags.homeAssistant ??= await switchFromEnvironment('HUSHSUM_HOME_ASSISTANT');
  await checkPublishing(flags);
  const token = flags.http === false ? undefined : await httpToken(flags.http ?? DEFAULT_HTTP, flags.httpTokenFile);
  const log = await createLogger(flags);
  const { startServer } = await import('../../../server/server.js');
  const { printResults } = await import('./print.js');
  const server = await startServer(folder, { log, listen: flags.listen, connect: flags.connect });
  const stopPrinting = printResults(server, flags.json ?? false, log);
  const outputs: (Output | undefined)[] = [];
  try {
    outputs.push(await openPublisher(server, flags, log));
    outputs.push(await openHttp(server, flags, token, log));
    await runUntilStopped(server, signal);
  } finally {
    await server.stop();
    for (const output of outputs) await output?.close();
    stopPrinting();
  }
}

export function register(program: Command): void {
  const command = program
    .command('server')
    .summary("run the server: open rounds and publish the fleet's sums")
    .description('Run the server: open rounds, store each result and print it. Logs go to standard error.')
    .argument('<dir>', 'the server\'s folder from "hushsum provision"')
    .option('--json', 'print one JSON line a round instead of a table')
    .addOption(addressOption('listen', 'where to listen for relays (default: from the keys)'))
    .addOption(addressOption('connect', 'where the external broker is (default: from the keys)'))
    .addOption(
      new Option('--http <host:port>', 'where to serve the dashboard and the API (default: 127.0.0.1:8080)')
        .env('HUSHSUM_HTTP')
        .argParser(address),
    )
    .option('--no-http', 'serve no HTTP')
    .addOption(tokenFileOption())
    .addOption(new Option('--publish <url>', 'also publish results to this MQTT broker').env('HUSHSUM_PUBLISH'))
    .addOption(new Option('--publish-topic <topic>', 'the topic to publish under').env('HUSHSUM_PUBLISH_TOPIC'))
    .option(
      '--home-assistant',
      'announce the channels to Home Assistant on that broker (or set HUSHSUM_HOME_ASSISTANT=true)',
    )
    .addHelpText('after', '\nExample:\n  hushsum server keys/server --json')
    .action(run);
  addLogOptions(command);
}
