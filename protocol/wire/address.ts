import { HushsumError } from '../../scheme/error.js';
import type { Address } from '../fleet/fleet.js';
import { quote } from '../text/wording.js';

/** How long each address of a name gets before the next is tried. Node's own 250 ms is less than a slow link needs. */
export const ADDRESS_ATTEMPT_MS = 3000;

const MAX_PORT = 65_535;
/** The longest name that DNS allows. */
const MAX_HOST_LENGTH = 253;

const HOST_AND_PORT = /^(?:\[([^\]]*)\]|([^:[\]]*))(?::([^:]*))?$/;
const HOST_NAME = /^\w[\w-]*(\.\w[\w-]*)*\.?$/;
const IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?!$)|$)){4}$/;

/** The shortest spelling of an IPv6 address, so that equal addresses compare equal. It may end in a zone. */
function ipv6Host(text: string): string | null {
  const [, address = '', zone = ''] = /^([\da-f:.]+)(%[\w.-]+)?$/i.exec(text) ?? [];
  const url = `http://[${address}]`;
  return URL.canParse(url) ? new URL(url).hostname.slice(1, -1) + zone : null;
}

function namedHost(text: string): string | null {
  const valid = /^[\d.]+$/.test(text) ? IPV4.test(text) : text.length <= MAX_HOST_LENGTH && HOST_NAME.test(text);
  return valid ? text.toLowerCase() : null;
}

/** `host:port` or `[IPv6]:port`, or a host alone when there is a default port. Port 0 asks for any free port. */
export function parseAddress(text: string, defaultPort?: number): Address {
  const refuse = (reason: string): never => {
    throw new HushsumError(`${quote(text)} ${reason}`, 'bad-argument');
  };
  const plain = text.trim().replace(/^mqtts:\/\/([^/]*)\/?$/i, '$1');
  if (plain.includes('@'))
    throw new HushsumError('An address takes no user name or password. Write only host:port.', 'bad-argument');
  if (plain.includes('/')) refuse('is a URL. Write only host:port.');
  if (/^:?\d{1,5}$/.test(plain)) refuse(`has no host. Write it like 127.0.0.1:${plain.replace(':', '')}.`);

  const [, bracketed, name = '', port] =
    HOST_AND_PORT.exec(plain) ?? refuse('is not host:port. An IPv6 address goes in brackets, like [::1]:8883.');
  const host =
    (bracketed === undefined ? namedHost(name) : ipv6Host(bracketed)) ??
    refuse('has no valid host name or IP address. Write it like hub.local:8883 or 192.168.1.20:8883.');
  if (port === undefined) {
    return { host, port: defaultPort ?? refuse(`has no port. Write it like ${formatAddress({ host, port: 8883 })}.`) };
  }
  if (!/^\d+$/.test(port) || Number(port) > MAX_PORT) refuse(`has no valid port. Use a number from 0 to ${MAX_PORT}.`);
  return { host, port: Number(port) };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
