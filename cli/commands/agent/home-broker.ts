// Listens to the meters on the home's own MQTT broker.
import { randomBytes } from 'node:crypto';
import { connect } from 'mqtt';
import type { Logger } from '../../../platform/node/log.js';
import type { ChannelSpec } from '../../../protocol/channels/index.js';
import { isMissing } from '../../../protocol/channels/reading.js';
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
  return { target, filters: filters.map(checkFilter) };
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
  const topicOf = new Map<string, string>();

  /** The values of two meters in one counter would look like resets, and in a sum or mean would mix unseen. */
  function fromOneTopic({ name, take }: ChannelSpec, topic: string, value: unknown): unknown {
    if (take === undefined || isMissing(value)) return value;
    const first = topicOf.get(name) ?? topic;
    topicOf.set(name, first);
    if (first === topic) return value;
    const text = `Channel ${quote(name)} has values on both ${quote(first)} and ${quote(topic)}, and keeps to the first. Narrow --topic, or name the topic in --source.`;
    return void once('warn', text, `two topics of ${name}`);
  }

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
    const cure = REFUSED_CREDENTIALS.includes(error.code)
      ? 'HUSHSUM_MQTT_USERNAME and HUSHSUM_MQTT_PASSWORD'
      : '--mqtt and the broker';
    once(
      'warn',
      `No link to ${where}, still trying: ${error.message || String(error.code)}. Check ${cure}.`,
      `link ${String(error.code)}`,
    );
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
    observe((channel) => fromOneTopic(channel, topic, sources.valueOf(channel, { payload, topic })));
  });
  return () => {
    connected = false;
    client.end(true);
  };
}
