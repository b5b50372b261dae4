import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { HushsumError } from '../../scheme/error.js';
import type { Chance } from '../chance.js';
import { ChannelLoss } from '../channel-loss.js';
import type { LinkConditions } from '../conditions.js';

export const LOOPBACK = '127.0.0.1';
/** Linux's least retransmission timeout. It doubles with each further loss of the same data. */
const RETRANSMIT_MS = 200;
const LOSSES_BEFORE_RESET = 6;
const MAX_HELD_BYTES = 1 << 20;

export interface ProxyWorld {
  chance: Chance;
  /** Null while the link is to be left alone. */
  conditions(): LinkConditions | null;
  /** The parent's port on loopback, or null while the link is cut or the parent is down. */
  target(): number | null;
  lost(): void;
}

/**
 * One child's link to its parent. TCP hides a lost packet from both ends, so here loss is what they would feel:
 * the data waits for a retransmission, everything behind it waits too, and a long run of losses breaks the connection.
 */
export class ImpairingProxy {
  private readonly sockets = new Set<Socket>();
  private readonly listener = createServer({ noDelay: true }, (socket) => this.accept(socket));

  constructor(private readonly world: ProxyWorld) {}

  /** Returns the `host:port` for the child to connect to. */
  async listen(): Promise<string> {
    try {
      await once(this.listener.listen(0, LOOPBACK), 'listening');
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw new HushsumError(
        `Cannot open a port on loopback (${code}). Use fewer devices, or raise "ulimit -n".`,
        'network',
      );
    }
    // A connection that could not be accepted is one more fault on this link, and the child tries again.
    this.listener.on('error', () => this.world.lost());
    return `${LOOPBACK}:${(this.listener.address() as AddressInfo).port}`;
  }

  sever(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  close(): void {
    this.listener.close();
    this.sever();
  }

  private accept(child: Socket): void {
    const port = this.world.target();
    if (port === null) return void child.destroy();
    const parent = connect({ host: LOOPBACK, port, noDelay: true });
    this.carry(child, parent);
    this.carry(parent, child);
  }

  private carry(from: Socket, to: Socket): void {
    const { world } = this;
    const channel = new ChannelLoss();
    const held: { bytes: Buffer; dueAt: number }[] = [];
    let [heldBytes, freeAt] = [0, 0];
    let timer: NodeJS.Timeout | undefined;

    const release = (): void => {
      clearTimeout(timer);
      while (held[0] && held[0].dueAt <= performance.now()) {
        const { bytes } = held.shift()!;
        heldBytes -= bytes.length;
        to.write(bytes);
      }
      if (held[0]) timer = setTimeout(release, Math.ceil(held[0].dueAt - performance.now()));
      if (heldBytes > MAX_HELD_BYTES) from.pause();
      else from.resume();
    };

    this.sockets.add(from);
    from.on('error', () => from.destroy());
    from.on('close', () => {
      clearTimeout(timer);
      this.sockets.delete(from);
      to.destroy();
    });
    from.on('data', (bytes: Buffer) => {
      const link = world.conditions();
      let dueAt = performance.now();
      if (link) {
        dueAt = freeAt = Math.max(dueAt, freeAt) + (8000 * bytes.length) / link.bitsPerSecond;
        for (let losses = 0; channel.loses(link, dueAt, world.chance); losses++) {
          world.lost();
          if (losses + 1 === LOSSES_BEFORE_RESET) return void from.destroy();
          dueAt += RETRANSMIT_MS * 2 ** losses;
        }
        dueAt += link.delayMs + world.chance.between(0, link.jitterMs);
      }
      held.push({ bytes, dueAt });
      heldBytes += bytes.length;
      release();
    });
  }
}
