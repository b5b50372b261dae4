// An HTTP listener with a token off loopback, and bounds on connections and time.
import { createHash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import { BlockList, isIP, type AddressInfo } from 'node:net';
import { formatAddress } from '../../protocol/wire/address.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { HushsumError } from '../../scheme/error.js';

/** Guesses are not slowed down, so the token itself has to be beyond guessing. */
const MIN_TOKEN_LENGTH = 16;
const MAX_TOKEN_LENGTH = 1024;
const MAX_HTTP_CONNECTIONS = 256;
/** How long a client may take to send its request. */
const REQUEST_TIMEOUT_MS = 10_000;
/** How long an answer may go unread before its connection is cut. */
export const STALL_TIMEOUT_MS = 60_000;

const TOKEN_RECIPE = 'Make one with `openssl rand -hex 24` and pass it by --http-token-file or HUSHSUM_HTTP_TOKEN';

const SECURITY_HEADERS = new Map([
  [
    'Content-Security-Policy',
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
      "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  ],
  ['Cross-Origin-Resource-Policy', 'same-origin'],
  ['X-Frame-Options', 'DENY'],
  ['X-Content-Type-Options', 'nosniff'],
  ['Referrer-Policy', 'same-origin'],
  ['Cache-Control', 'no-store'],
]);

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export interface HttpOptions {
  address: Address;
  /** Required unless the address is loopback. */
  token?: string;
}

export interface HttpService {
  /** Without a trailing slash, and with the port that was really bound. */
  url: string;
  close(): Promise<void>;
}

type Refusal = [status: number, reason: string];

function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family === 0 ? host.toLowerCase() === 'localhost' : LOOPBACK.check(host, family === 6 ? 'ipv6' : 'ipv4');
}

/** The port is not compared, so that an SSH tunnel may use any. */
function namesLoopback(hostHeader = ''): boolean {
  const match = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(hostHeader);
  return isLoopback(match?.[1] ?? match?.[2] ?? '');
}

/** Browsers set both headers and pages cannot. Other clients send neither. */
function isFromAnotherOrigin({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return headers.origin !== undefined && headers.origin.replace(/^https?:\/\//, '') !== headers.host;
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Compares digests, so that neither the token's bytes nor its length show in the time taken. */
function bearsToken({ headers }: IncomingMessage, tokenDigest: Buffer): boolean {
  return timingSafeEqual(digest(/^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? ''), tokenDigest);
}

/** Throws where `listenGuarded` would refuse these options, without opening a port. */
export function checkHttpOptions({ address, token }: HttpOptions): void {
  if (token === undefined) {
    if (isLoopback(address.host)) return;
    throw new HushsumError(
      `HTTP on ${formatAddress(address)} can be reached from other machines, so it needs a token. ` +
        `${TOKEN_RECIPE}, or listen on 127.0.0.1.`,
      'bad-argument',
    );
  }
  if (token.length < MIN_TOKEN_LENGTH || token.length > MAX_TOKEN_LENGTH || /[^!-~]/.test(token)) {
    throw new HushsumError(
      `The HTTP token must be ${MIN_TOKEN_LENGTH} to ${MAX_TOKEN_LENGTH} ASCII characters without spaces. ${TOKEN_RECIPE}.`,
      'bad-argument',
    );
  }
}

function listenError(error: NodeJS.ErrnoException, address: Address): HushsumError {
  const advice: Record<string, string> = {
    EADDRINUSE: 'another program is using that port. Stop it, or choose another port with --http HOST:PORT',
    EACCES: 'this user may not open that port. Choose one above 1023 with --http HOST:PORT',
    EADDRNOTAVAIL: 'this machine does not have that address. Give one of its own with --http HOST:PORT',
  };
  const cause = advice[error.code ?? ''] ?? `${error.code ?? error.message}. Check the address given to --http`;
  return new HushsumError(`Cannot serve HTTP on ${formatAddress(address)}: ${cause}.`, 'network');
}

export function pathOfRequest(request: IncomingMessage): string {
  return request.url?.split('?', 1)[0] ?? '';
}

export function sendJson(response: ServerResponse, status: number, body: object): void {
  response.writeHead(status, { 'Content-Type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
}

/**
 * Serves `handler` to the operator and to no web page but our own. There are no cookies, so a browser never adds
 * authority to another page's request. `openPaths` hold no fleet data and may be fetched without the token.
 */
export async function listenGuarded(
  handler: RequestListener,
  options: HttpOptions,
  openPaths: ReadonlySet<string>,
): Promise<HttpService> {
  checkHttpOptions(options);
  const tokenDigest = options.token === undefined ? undefined : digest(options.token);

  function refusalOf(request: IncomingMessage): Refusal | undefined {
    const open = (request.method === 'GET' || request.method === 'HEAD') && openPaths.has(pathOfRequest(request));
    // DNS rebinding makes a foreign page same-origin with us. It still sends its own name, and never has the token.
    if (!tokenDigest && !namesLoopback(request.headers.host)) {
      return [403, 'Without a token this server answers only to localhost. Set a token to reach it by another name.'];
    }
    const followsLink = open && request.headers['sec-fetch-dest'] === 'document';
    if (isFromAnotherOrigin(request) && !followsLink) return [403, 'Pages from other origins may not use this server.'];
    if (tokenDigest && !open && !bearsToken(request, tokenDigest)) {
      return [401, 'The token is missing or wrong. Send it as "Authorization: Bearer TOKEN".'];
    }
    return undefined;
  }

  const server = createServer(
    { requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 5_000 },
    (request, response) => {
      response.setHeaders(SECURITY_HEADERS);
      const refusal = refusalOf(request);
      if (!refusal) return handler(request, response);
      if (refusal[0] === 401) response.setHeader('WWW-Authenticate', 'Bearer');
      sendJson(response, refusal[0], { error: refusal[1] });
    },
  );
  server.maxConnections = MAX_HTTP_CONNECTIONS;
  server.timeout = STALL_TIMEOUT_MS;

  try {
    await once(server.listen(options.address.port, options.address.host), 'listening');
  } catch (error) {
    throw listenError(error as NodeJS.ErrnoException, options.address);
  }
  // A failed accept (no descriptors left, say) costs one client its connection and must not stop the rounds.
  server.on('error', () => undefined);

  const bound = server.address() as AddressInfo;
  return {
    url: `http://${formatAddress({ host: bound.address, port: bound.port })}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
