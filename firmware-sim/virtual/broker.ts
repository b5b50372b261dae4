import type { Admission, BrokerRules } from '../../platform/mqtt/broker.js';
import type { Credential } from '../../platform/mqtt/tls-psk.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { formatAddress } from '../../protocol/wire/address.js';

/** A relay or the server, as its children's links see it. */
export interface Parent {
  reaches(side: 'child'): boolean;
  fromChild(caller: Admission, message: Uint8Array): void;
  childConnected(caller: Admission): void;
  /** The last connection under this key has ended. */
  childGone(identity: string): void;
}

export interface Connection {
  send(message: Uint8Array, way: 'downward'): void;
  review(): void;
}

/** By address. Relays on separate networks may share one, and a link key then tells them apart. */
export type Directory = Map<string, Set<VirtualBroker>>;

/** A parent's end of its links under virtual time. It admits whom the production rules admit. */
export class VirtualBroker {
  private rules?: BrokerRules;
  private addresses: string[] = [];
  /** By the child's name. */
  private readonly sessions = new Map<string, Map<Connection, Admission>>();

  constructor(
    private readonly directory: Directory,
    readonly node: Parent,
  ) {}

  listen(addresses: Address[], rules?: BrokerRules): void {
    const { directory } = this;
    for (const address of this.addresses) directory.get(address)?.delete(this);
    this.addresses = addresses.map(formatAddress);
    for (const address of this.addresses) directory.set(address, (directory.get(address) ?? new Set()).add(this));
    this.rules = rules;
    this.review();
  }

  listensAt(address: Address): boolean {
    return this.addresses.includes(formatAddress(address));
  }

  admit({ identity, psk }: Credential): Admission | undefined {
    const admission = this.rules?.admissions.get(identity);
    return admission?.psk === psk && !admission.revoked && this.node.reaches('child') ? admission : undefined;
  }

  isConnected(child: string): boolean {
    return (this.sessions.get(child)?.size ?? 0) > 0;
  }

  add(connection: Connection, caller: Admission): void {
    this.sessions.set(
      caller.name,
      (this.sessions.get(caller.name) ?? new Map<Connection, Admission>()).set(connection, caller),
    );
    this.node.childConnected(caller);
  }

  remove(connection: Connection, { name, identity }: Admission): void {
    const sessions = this.sessions.get(name);
    sessions?.delete(connection);
    if (![...(sessions?.values() ?? [])].some((other) => other.identity === identity)) this.node.childGone(identity);
  }

  /** To the connections under one key, or else to all that take part in rounds. */
  send(child: string, message: Uint8Array, identity?: string): void {
    for (const [connection, caller] of this.sessions.get(child) ?? []) {
      if (identity === undefined ? !caller.fetchOnly : caller.identity === identity)
        connection.send(message, 'downward');
    }
  }

  review(): void {
    for (const sessions of this.sessions.values()) for (const connection of sessions.keys()) connection.review();
  }
}
