import type { RunningNode } from '../../platform/node/shell.js';
import { parseAddress } from '../../protocol/wire/address.js';
import type { Role } from '../../protocol/wire/names.js';
import type { Outage } from '../conditions.js';
import type { Target } from '../director.js';
import type { ImpairingProxy } from './proxy.js';

export type Started = RunningNode & { address?: string | null; connected?: boolean };

/** A real node that can be stopped and started again from its folder. */
export class RealNode<Running extends Started = Started> implements Target {
  running?: Running;
  /** The links to its parent and its children. */
  readonly proxies: ImpairingProxy[] = [];
  private readonly outages: Record<Outage, number> = { down: 0, partition: 0, sleep: 0, 'full-disk': 0 };
  private retired = false;
  private changing: Promise<void> = Promise.resolve();

  constructor(
    readonly role: Role,
    readonly name: string,
    private readonly start: () => Promise<Running>,
    private readonly failed: (error: Error) => void,
  ) {}

  get cutOff(): boolean {
    return this.outages.down + this.outages.partition > 0;
  }

  /** A sleeper is silent but stays connected: a handshake on waking would take too much of a shortened deadline. */
  get asleep(): boolean {
    return this.outages.sleep > 0;
  }

  /** Where its children reach it, if they can. */
  get port(): number | null {
    const unreachable = this.role === 'server' ? this.cutOff : this.outages.down > 0;
    return unreachable || !this.running?.address ? null : parseAddress(this.running.address).port;
  }

  suffer(outage: Outage): () => void {
    this.outages[outage]++;
    const cut = outage === 'down' || this.role === 'server' ? this.proxies : this.proxies.slice(0, 1);
    if (outage !== 'sleep') for (const proxy of cut) proxy.sever();
    void this.follow();
    return () => {
      this.outages[outage]--;
      void this.follow();
    };
  }

  retire(): Promise<void> {
    this.retired = true;
    return this.follow();
  }

  /** Starts or stops the node, after any change in progress. A failure goes to `failed`. */
  follow(): Promise<void> {
    const change = async (): Promise<void> => {
      const { running } = this;
      if (this.retired || this.outages.down > 0) {
        this.running = undefined;
        await running?.stop();
      } else if (!running) {
        this.running = await this.start();
        this.running.stopped.catch(this.failed);
      }
    };
    return (this.changing = this.changing.then(change).catch(this.failed));
  }
}
