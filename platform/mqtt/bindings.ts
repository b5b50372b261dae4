import { formatAddress } from '../../protocol/wire/address.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import type { Broker } from './broker.js';
import { bindingFor } from './listener.js';
import type { Logger } from '../node/log.js';

/** Keeps a broker listening on every port that its batches name, so that a port can change at a refill. */
export class Bindings {
  /** The first address bound, with its real port. */
  address: string | null = null;
  private readonly ports = new Set<number>();

  /** `override` replaces the addresses in the keys. */
  constructor(
    private readonly broker: Broker,
    private readonly override: Address | undefined,
    private readonly log: Logger,
  ) {}

  async follow(addresses: Address[]): Promise<void> {
    for (const address of addresses.toReversed().map((named) => this.override ?? bindingFor(named))) {
      if (this.ports.has(address.port)) continue;
      const bound = formatAddress(await this.broker.listen(address));
      this.ports.add(address.port);
      this.address ??= bound;
      this.log.info(`Listening on ${bound}.`);
    }
  }
}
