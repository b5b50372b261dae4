// A parent's port, up to the end of each handshake: who is let in, and what is logged of those who are not.
import type { AddressInfo, Socket } from 'node:net';
import type { Server, TLSSocket } from 'node:tls';
import { formatAddress } from '../../protocol/wire/address.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { quote } from '../../protocol/text/wording.js';
import { HushsumError, invariant } from '../../scheme/error.js';
import type { Host } from '../node/driver.js';
import { errorCode } from '../storage/file-error.js';
import { createPskServer, type Callers, type Claim } from './tls-psk.js';

export interface ListenerPolicy {
  keyOf(identity: string): string | undefined;
  maxHandshakes(): number;
  handshakeTimeoutMs: number;
  callers?: Callers;
  admit(socket: TLSSocket, identity: string): void;
  /** A handshake that named an identity has failed on its key. */
  turnedAway?(claim: Claim): void;
}

const LISTEN_ADVICE: Record<string, string> = {
  EADDRINUSE: 'the port is taken. Stop what holds it, or choose another with --listen',
  EADDRNOTAVAIL: 'this machine has no such address. Choose one of its own with --listen',
  EACCES: 'ports below 1024 need a privilege. Choose a higher one with --listen',
};
const BACKLOG = 4096;
/** A holder and a batch. */
const IDENTITY = /^[\w.~-]+@[0-9a-f]{16}$/;

/** The address in the keys is where others reach a node. Unless that is loopback, it listens on every interface. */
export function bindingFor({ host, port }: Address): Address {
  return { host: /^(127\.[\d.]+|localhost|::1)$/.test(host) ? host : '', port };
}

/** Null for a caller that only hung up, as a port check does. */
function whyRefused(code: string | undefined, claim: Claim | undefined, callers?: Callers): string | null {
  if (claim && !claim.known) {
    // Invariant 6: firmware that mixes up two fields sends its key as its identity.
    if (!IDENTITY.test(claim.identity))
      return 'the caller named no hushsum identity. Set it to "parent.identity" from its node.json';
    return `${quote(claim.identity)} is in no batch that is admitted here. Unless it goes on to an older key, install the same batch on both`;
  }
  if (!code?.startsWith('ERR_SSL_')) return null;
  if (claim) return `the caller named ${quote(claim.identity)}, but holds another key. Give that node a fresh folder`;
  if (/NO_SHARED|NO_SUITABLE|UNSUPPORTED_PROTOCOL|VERSION_TOO_LOW/.test(code)) {
    const modem = callers === 'firmware' ? '. A modem may need --plain-psk on this relay' : '';
    return `the caller offers no pre-shared key, or no TLS version, suite or curve in common. See "Links" in docs/protocol.md${modem}`;
  }
  return `the caller does not speak TLS with a pre-shared key (${code}). Check what it is set to connect to`;
}

function endpoint(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}

/** A TLS-PSK port that bounds how many strangers may be in their handshake, and for how long. */
export class Listener {
  private readonly server: Server;
  /** Oldest first. */
  private readonly handshakes = new Map<string, { socket: Socket; from: string; timer: NodeJS.Timeout }>();
  private readonly perAddress = new Map<string, number>();

  constructor(
    private readonly host: Pick<Host, 'count' | 'notice'>,
    private readonly policy: ListenerPolicy,
  ) {
    this.server = createPskServer(
      (identity) => policy.keyOf(identity),
      (socket, identity) => {
        this.forget(endpoint(socket));
        policy.admit(socket, identity);
      },
      (socket, error, claim) => {
        const why = whyRefused(errorCode(error), claim, policy.callers);
        const text = `A handshake from ${socket.remoteAddress ?? 'a caller'} failed: ${why}.`;
        if (why) host.notice('warn', 'handshake-failed', text);
        else host.count('handshake-failed');
        if (why && claim) policy.turnedAway?.(claim);
        socket.destroy();
      },
      policy.callers,
    );
    this.server.on('connection', (socket: Socket) => this.track(socket));
  }

  /** An empty host means every interface. Returns the address with its real port. */
  async listen({ host, port }: Address): Promise<Address> {
    try {
      await new Promise<void>((resolve, reject) => {
        this.server.once('error', reject).listen({ host: host || undefined, port, backlog: BACKLOG }, resolve);
      });
    } catch (error) {
      const code = errorCode(error) ?? 'an unknown error';
      const advice = LISTEN_ADVICE[code] ?? `the system said ${code}. Check the address`;
      throw new HushsumError(
        `Cannot listen on ${formatAddress({ host: host || '0.0.0.0', port })}: ${advice}.`,
        'network',
      );
    }
    this.server.on('error', (error) => {
      const text = `Could not take a connection (${errorCode(error)}). Check the limit on open files.`;
      this.host.notice('warn', 'accept-failed', text);
    });
    const bound = this.server.address() as AddressInfo;
    return { host: bound.address, port: bound.port };
  }

  /** Resolves once the admitted sockets, which their owner ends, are closed too. */
  close(): Promise<void> {
    for (const key of this.handshakes.keys()) this.forget(key)?.destroy();
    return new Promise((resolve) => this.server.close(() => resolve()));
  }

  private track(socket: Socket): void {
    const key = endpoint(socket);
    const from = socket.remoteAddress ?? '';
    this.forget(key)?.destroy();
    // Node's own handshake timeout restarts with every byte, so a trickle would outlast it.
    const timer = setTimeout(() => {
      this.host.notice('warn', 'handshake-timeout', `A handshake from ${from} took too long. Check that link.`);
      this.forget(key)?.destroy();
    }, this.policy.handshakeTimeoutMs);
    this.handshakes.set(key, { socket, from, timer });
    this.perAddress.set(from, (this.perAddress.get(from) ?? 0) + 1);
    socket.once('close', () => this.handshakes.get(key)?.socket === socket && this.forget(key));
    if (this.handshakes.size <= this.policy.maxHandshakes()) return;
    // The address with the most handshakes pays, so one noisy machine cannot crowd out the rest.
    const most = Math.max(...this.perAddress.values());
    for (const [oldest, handshake] of this.handshakes) {
      if (this.perAddress.get(handshake.from) === most) {
        this.host.notice('warn', 'too-many-handshakes', `Too many handshakes at once. Cut one from ${handshake.from}.`);
        return void this.forget(oldest)?.destroy();
      }
    }
  }

  private forget(key: string): Socket | undefined {
    const handshake = this.handshakes.get(key);
    if (!handshake) return undefined;
    clearTimeout(handshake.timer);
    this.handshakes.delete(key);
    const open = this.perAddress.get(handshake.from);
    invariant(open, 'every handshake is counted for its address');
    if (open > 1) this.perAddress.set(handshake.from, open - 1);
    else this.perAddress.delete(handshake.from);
    return handshake.socket;
  }
}
