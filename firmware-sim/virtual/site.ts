import type { Fleet } from '../../protocol/fleet/fleet.js';
import { invariant } from '../../scheme/error.js';
import type { NodeId } from '../conditions.js';
import { VirtualDevice, type SensorProgram } from './device.js';
import type { Surroundings, VirtualNode } from './node.js';
import { VirtualRelay, VirtualServer, type ServerEvents } from './roles.js';

export function membersOf({ relays }: Fleet): NodeId[] {
  return [
    { role: 'server', name: 'server' },
    ...relays.map(({ name }): NodeId => ({ role: 'relay', name })),
    ...relays.flatMap(({ devices }) => devices.map((name): NodeId => ({ role: 'device', name }))),
  ];
}

/** The machines of a simulated fleet. Refills add some, and take others out of service. */
export class Site {
  readonly server: VirtualServer;
  readonly relays = new Map<string, VirtualRelay>();
  readonly devices = new Map<string, VirtualDevice>();
  /** Those in service. */
  readonly nodes = new Set<VirtualNode>();

  constructor(
    private readonly world: Surroundings,
    events: ServerEvents,
    private readonly program: (device: VirtualDevice) => SensorProgram,
  ) {
    this.server = new VirtualServer(world, events);
    this.nodes.add(this.server);
  }

  find({ role, name }: NodeId): VirtualNode | undefined {
    return role === 'server' ? this.server : (role === 'relay' ? this.relays : this.devices).get(name);
  }

  get(id: NodeId): VirtualNode {
    const node = this.find(id);
    invariant(node, `the site has ${id.role} ${id.name}`);
    return node;
  }

  /** A new machine with an empty disk, not yet switched on. */
  add({ role, name }: NodeId): VirtualNode {
    if (role === 'relay') this.relays.set(name, new VirtualRelay(role, name, this.world));
    if (role === 'device') this.devices.set(name, new VirtualDevice(name, this.world, this.program));
    const node = this.get({ role, name });
    this.nodes.add(node);
    return node;
  }

  switchOff(node: VirtualNode): void {
    node.retired = true;
    if (this.nodes.delete(node)) node.suffer('down');
  }
}
