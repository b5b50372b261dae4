// Keeps a broker listening wherever its batches say, so that a host or a port can change at a refill.
import { lookup } from 'node:dns/promises';
import { formatAddress } from '../../protocol/wire/address.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { HushsumError } from '../../scheme/error.js';
import type { Broker } from './broker.js';
import { bindingFor } from './listener.js';
import type { Logger } from '../node/log.js';

const RETRY_MS = 2000;

const keyOf = ({ host, port }: Address): string => `${host} ${port}`;

export class Bindings {
  /** The first address bound, with its real port. */
  address: string | null = null;
  private wanted: Address[] = [];
  /** By the address that was asked for: what it came to, or why it cannot be had. */
  private readonly bound = new Map<string, { asked: Address; real: Address }>();
  private failed = new Map<string, HushsumError>();
  private work: Promise<void> = Promise.resolve();
  private retry?: NodeJS.Timeout;
  private closed = false;

  /** `override` replaces the addresses in the keys. */
  constructor(
    private readonly broker: Pick<Broker, 'listen' | 'stopListening'>,
    private readonly override: Address | undefined,
    private readonly log: Logger,
  ) {}

  /** Why some address is not listened on. It is tried again and again. */
  get faults(): string[] {
    return [...this.failed.values()].map(({ message }) => message);
  }

  /** For a node that starts: it is of no use without the address of its present batch. */
  async expect(present: Address): Promise<void> {
    await this.work;
    const error = this.failed.get(keyOf(await this.bindingOf(present)));
    if (error) throw error;
  }

  /** `addresses` are oldest first. An address that cannot be had holds up no other, and no round. */
  follow(addresses: Address[]): Promise<void> {
    this.wanted = addresses.toReversed();
    return this.adjustSoon();
  }

  close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.retry);
    return this.work;
  }

  private adjustSoon(): Promise<void> {
    return (this.work = this.work.then(() => (this.closed ? undefined : this.adjust())));
  }

  /** `localhost` must be known for the address that it is, or it would collide with that. */
  private async bindingOf(named: Address): Promise<Address> {
    const { host, port } = this.override ?? bindingFor(named);
    const found = host === 'localhost' ? await lookup(host).catch(() => undefined) : undefined;
    return { host: found?.address ?? host, port };
  }

  private async adjust(): Promise<void> {
    const wanted = await Promise.all(this.wanted.map((named) => this.bindingOf(named)));
    const keys = new Set(wanted.map(keyOf));
    const failed = new Map<string, HushsumError>();
    this.release((asked) => !keys.has(keyOf(asked)));
    // Every interface includes loopback, and the system lets one port have only one of the two.
    for (const address of [...wanted.filter(({ host }) => host === ''), ...wanted.filter(({ host }) => host !== '')]) {
      const key = keyOf(address);
      if (this.bound.has(key) || this.bound.has(keyOf({ ...address, host: '' })) || failed.has(key)) continue;
      if (address.host === '') this.release(({ port }) => port === address.port);
      try {
        const real = await this.broker.listen(address);
        this.bound.set(key, { asked: address, real });
        this.address ??= formatAddress(real);
        if (!this.failed.has(keyOf({ ...address, host: '' })) || address.host === '')
          this.log.info(`Listening on ${formatAddress(real)}.`);
      } catch (error) {
        if (!(error instanceof HushsumError)) throw error;
        failed.set(key, error);
      }
    }
    const fresh = [...failed].filter(([key]) => !this.failed.has(key));
    // With nothing bound the node is about to stop with the same words.
    for (const [, { message }] of this.address === null ? [] : fresh) this.log.warn(`${message} Still trying.`);
    this.failed = failed;
    clearTimeout(this.retry);
    if (failed.size > 0 && !this.closed) this.retry = setTimeout(() => void this.adjustSoon(), RETRY_MS);
  }

  /** Connections that were made there stay. */
  private release(unwanted: (asked: Address) => boolean): void {
    for (const [key, { asked, real }] of this.bound) {
      if (!unwanted(asked)) continue;
      this.broker.stopListening(real);
      this.bound.delete(key);
    }
  }
}
