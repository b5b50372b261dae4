// Listens to the meters on the home's own MQTT broker.
import { randomBytes } from 'node:crypto';
import { connect, type MqttClient } from 'mqtt';
import type { Logger } from '../../../platform/node/log.js';
import { grouped, quote } from '../../../protocol/text/wording.js';
import { formatAddress } from '../../../protocol/wire/address.js';
import { MAX_TOPIC_BYTES, parseBrokerUrl, type BrokerTarget } from '../../../server/mqtt/broker-url.js';
import type { SensorMessage } from '../../../user-agent/readings/readings.js';
import { UsageError } from '../../usage.js';
import { parseJson } from './input.js';
import type { Sources } from './sources.js';

export interface HomeBroker {
  target: BrokerTarget;
  filters: string[];
}

const MAX_PAYLOAD_BYTES = 1 << 20;
/** The client holds a whole message before it can be ignored, and MQTT allows 256 MiB. */
const MAX_UNPARSED_BYTES = 16 << 20;
const RECONNECT_MS = 1000;
const CONNECT_TIMEOUT_MS = 10_000;
const KEEPALIVE_S = 30;
/** A wrong user name or password, and a user who may not connect. */
const REFUSED_CREDENTIALS: unknown[] = [4, 5];

function checkFilter(filter: string): string {
  const levels = filter.split('/');
  const sound = levels.every(
    (level, at) => level === '+' || (level === '#' && at === levels.length - 1) || !/[+#\p{Cc}]/u.test(level),
  );
  if (filter && sound && Buffer.byteLength(filter) <= MAX_TOPIC_BYTES) return filter;
  throw new UsageError(
    `--topic ${quote(filter)} is no MQTT filter of up to ${MAX_TOPIC_BYTES} bytes. Write it like tele/plug/SENSOR or 'shellies/plug/#': + stands for a whole level, and # for all the last ones.`,
  );
}

function overlap(a: string[], b: string[]): boolean {
  const [first, second] = [a[0], b[0]];
  if (first === '#' || second === '#') return true;
  if (first === undefined || second === undefined) return first === second;
  return (first === second || first === '+' || second === '+') && overlap(a.slice(1), b.slice(1));
}

/** A broker may send a message once for each filter that it matches, and a sum would count every copy. */
function checkApart(filters: string[]): string[] {
  for (const [at, filter] of filters.entries()) {
    const other = filters.slice(0, at).find((earlier) => overlap(earlier.split('/'), filter.split('/')));
    if (other === undefined) continue;
    throw new UsageError(
      `--topic ${quote(other)} and ${quote(filter)} overlap, so a message could count twice. Leave one out, or narrow it.`,
    );
  }
  return filters;
}

export function homeBroker(url: string, filters: string[], env: NodeJS.ProcessEnv): HomeBroker {
  let target: BrokerTarget;
  try {
    target = parseBrokerUrl(url);
  } catch {
    throw new UsageError(
      '--mqtt must be written mqtt://HOST[:PORT] or mqtts://HOST[:PORT]. The topic goes in --topic.',
    );
  }
  if (target.password !== undefined) {
    throw new UsageError(
      'Any user of this machine can read a command line, so --mqtt takes no password. Set HUSHSUM_MQTT_USERNAME and HUSHSUM_MQTT_PASSWORD.',
    );
  }
  target.username = env.HUSHSUM_MQTT_USERNAME || target.username;
  target.password = env.HUSHSUM_MQTT_PASSWORD || undefined;
  if (target.password && !target.username)
    throw new UsageError('HUSHSUM_MQTT_PASSWORD needs a user. Set HUSHSUM_MQTT_USERNAME.');
  if (filters.length === 0)
    throw new UsageError("--mqtt needs the meter's topic. Add one, like --topic tele/plug/SENSOR.");
  return { target, filters: checkApart(filters.map(checkFilter)) };
}

/** A bare number stays text, which keeps all its digits. */
function parsePayload(bytes: Buffer): unknown {
  const text = bytes.toString().trim();
  try {
    return /^[{["]/.test(text) ? parseJson(text) : text;
  } catch {
    return text;
  }
}

function cureFor(code: unknown): string {
  if (REFUSED_CREDENTIALS.includes(code)) return 'Check HUSHSUM_MQTT_USERNAME and HUSHSUM_MQTT_PASSWORD.';
  if (!/CERT|SIGNATURE/.test(String(code))) return 'Check --mqtt and the broker.';
  return "Use the name on the broker's certificate, and put its authority's file in NODE_EXTRA_CA_CERTS.";
}

/** Drops a link on which the client would have to hold too much: a huge message, or ones that wait for an exchange. */
function boundMemory(client: MqttClient, warn: (text: string) => void): void {
  let unparsed = 0;
  const hangUp = (what: string): void => {
    warn(`Hanging up on ${what}`);
    client.stream.destroy();
  };
  const watch = (): void => {
    unparsed = 0;
    client.stream.on('data', ({ length }: Buffer) => {
      unparsed += length;
      if (unparsed > MAX_UNPARSED_BYTES)
        hangUp(`a message of over ${grouped(MAX_UNPARSED_BYTES)} bytes. Narrow --topic.`);
    });
  };
  watch();
  // Each attempt has a stream of its own, which is made just after this event.
  client.on('reconnect', () => queueMicrotask(watch));
  client.on('packetreceive', (packet) => {
    unparsed = 0;
    if (packet.cmd === 'publish' && packet.qos === 2)
      hangUp('a message at QoS 2, which was not asked for. Check the broker.');
  });
}

/** Connects, and again whenever the connection is lost, until the function that it returns is called. */
export function listen(
  { target, filters }: HomeBroker,
  sources: Sources,
  log: Logger,
  observe: (message: SensorMessage) => void,
): () => void {
  const where = `the meter's broker at ${formatAddress(target)}`;
  const told = new Set<string>();
  const once = (level: keyof Logger, text: string, matter = text): void => {
    if (!told.has(matter)) log[level](text);
    told.add(matter);
  };

  // A clean session at QoS 0: no message comes twice, and none is kept for later and then taken for a fresh one.
  const client = connect({
    ...target,
    clientId: `hushsum${randomBytes(8).toString('hex')}`,
    protocolVersion: 4,
    keepalive: KEEPALIVE_S,
    connectTimeout: CONNECT_TIMEOUT_MS,
    reconnectPeriod: RECONNECT_MS,
    reconnectOnConnackError: true,
    resubscribe: false,
    writeCache: false,
  });
  boundMemory(client, (text) => once('warn', text));
  let connected = false;
  client.on('connect', () => {
    connected = true;
    told.clear();
    client.subscribe(filters, { qos: 0 }, (error) => {
      if (!error) log.info(`Listening to ${where}.`);
      else if (client.connected) log.error(`Cannot subscribe at ${where}. Check --topic, and what its user may read.`);
    });
  });
  client.on('error', (error: Error & { code?: unknown }) => {
    const [cause, code] = [error.message || String(error.code), String(error.code)];
    once('warn', `No link to ${where}, still trying: ${cause}. ${cureFor(error.code)}`, `link ${code}`);
  });
  client.on('close', () => {
    if (connected) log.warn(`Lost ${where}. Trying again.`);
    connected = false;
  });
  client.on('message', (topic, bytes, { retain }) => {
    if (retain) return once('info', 'Ignoring retained messages, since their age is unknown. Waiting for fresh ones.');
    if (bytes.length > MAX_PAYLOAD_BYTES) {
      return once('warn', `Ignoring messages of over ${grouped(MAX_PAYLOAD_BYTES)} bytes. Narrow --topic.`);
    }
    const payload = parsePayload(bytes);
    observe((channel) => sources.valueOf(channel, { payload, topic }));
  });
  return () => {
    connected = false;
    client.end(true);
  };
}
