import { parseAddress } from '../../protocol/wire/address.js';
import type { Role } from '../../protocol/wire/names.js';
import { OUTAGES, type Outage } from '../conditions.js';
import type { Target } from '../director.js';
import type { LoopbackNodes, Running } from './nodes.js';
import type { ImpairingProxy } from './proxy.js';

/** One node of a loopback fleet, which can be cut off, stopped, and started again from its folder. */
export class Member<R extends Role = Role> implements Target {
  /** The links to its parent and its children. */
  readonly proxies: ImpairingProxy[] = [];
  private readonly outages = Object.fromEntries(OUTAGES.map((outage) => [outage, 0])) as Record<Outage, number>;
  private retired = false;
  private changing: Promise<void> = Promise.resolve();

  constructor(
    readonly role: R,
    readonly name: string,
    private readonly nodes: LoopbackNodes,
    private readonly start: () => Promise<unknown>,
  ) {}

  get running(): Running[R] | undefined {
    return this.nodes.get(this.role, this.name);
  }

  get cutOff(): boolean {
    return this.outages.down + this.outages.partition > 0;
  }

  /** A sleeper is silent but stays connected: a handshake on waking would take too much of a shortened deadline. */
  get asleep(): boolean {
    return this.outages.sleep > 0;
  }

  get address(): string | undefined {
    const running: Running[Role] | undefined = this.running;
    return running && 'address' in running ? (running.address ?? undefined) : undefined;
  }

  /** Where its children reach it, if they can. */
  get port(): number | null {
    const unreachable = this.role === 'server' ? this.cutOff : this.outages.down > 0;
    return unreachable || !this.address ? null : parseAddress(this.address).port;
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

  /** Starts or stops the node, after any change in progress. A failure becomes the fleet's. */
  follow(): Promise<void> {
    const change = async (): Promise<void> => {
      if (this.retired || this.outages.down > 0) await this.nodes.stop(this);
      else if (!this.running) await this.start();
    };
    return (this.changing = this.changing.then(change).catch((error: Error) => void (this.nodes.failure ??= error)));
  }
}
