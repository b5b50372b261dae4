// Checks the address and topics of the operator's broker.
import { HushsumError } from '../../scheme/error.js';

export interface BrokerTarget {
  protocol: 'mqtt' | 'mqtts';
  host: string;
  port: number;
  username?: string;
  password?: string;
}

const DEFAULT_PORTS = { mqtt: 1883, mqtts: 8883 };
export const MAX_TOPIC_BYTES = 256;

/** Never quotes the URL: a malformed one may have its password anywhere. */
function badUrl(): HushsumError {
  return new HushsumError(
    'The broker to publish to must be written mqtt://HOST[:PORT] or mqtts://USER:PASSWORD@HOST[:PORT], with no path. ' +
      'In a user name or password, write % / ? # as %25 %2F %3F %23. The topic goes in --publish-topic.',
    'bad-argument',
  );
}

function decoded(part: string): string | undefined {
  try {
    return decodeURIComponent(part) || undefined;
  } catch {
    throw badUrl();
  }
}

export function parseBrokerUrl(text: string): BrokerTarget {
  if (!URL.canParse(text)) throw badUrl();
  const url = new URL(text);
  const protocol = url.protocol.slice(0, -1);
  if (protocol !== 'mqtt' && protocol !== 'mqtts') throw badUrl();
  if (!url.hostname || url.port === '0' || url.pathname.length > 1 || url.search || url.hash) throw badUrl();
  if (url.password && !url.username) throw badUrl();
  return {
    protocol,
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: url.port ? Number(url.port) : DEFAULT_PORTS[protocol],
    username: decoded(url.username),
    password: decoded(url.password),
  };
}

/** A broker drops the connection over a bad topic, without saying why. Better to refuse it at the start. */
export function checkTopic(topic: string): string {
  const trimmed = topic.endsWith('/') ? topic.slice(0, -1) : topic;
  if (trimmed && Buffer.byteLength(trimmed) <= MAX_TOPIC_BYTES && !/^\$|[+#\p{Cc}]/u.test(trimmed)) return trimmed;
  throw new HushsumError(
    `The topic to publish on must be 1 to ${MAX_TOPIC_BYTES} bytes without +, #, control characters or a leading $. Write it like home/hushsum.`,
    'bad-argument',
  );
}
