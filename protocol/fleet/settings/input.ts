// A fleet as a program writes it, for `defineFleet`.
import type { DesignChoice } from '../../../scheme/designs/design.js';
import type { Take } from '../../channels/channel.js';

/** A string keeps digits that a double would lose. */
type DecimalInput = number | string;

interface RangeInput {
  min: DecimalInput;
  max: DecimalInput;
  clip?: boolean;
}

export type ChannelInput = {
  /** Where the value is in a reading: dotted text or a list of keys. The channel's name by default. */
  source?: string | readonly string[];
  optional?: boolean;
  /** How a period's messages become one value. `latest` by default. */
  take?: Take;
  /** A duration: how long the last value stands when no new one comes. */
  hold?: string;
  unit?: string;
} & (
  | ({ type: 'number'; step: DecimalInput; variance?: boolean } & RangeInput)
  | { type: 'boolean' }
  | { type: 'category'; categories: readonly string[] }
  | { type: 'histogram'; edges: readonly DecimalInput[]; clip?: boolean }
  | ({ type: 'histogram'; buckets: number } & RangeInput)
  | ({ type: 'vector'; length: number; step: DecimalInput; weighted?: boolean; maxWeight?: number } & RangeInput)
);

export interface RelayInput {
  name: string;
  /** `host:port`, where this relay's devices reach it. */
  address?: string;
  /** Names, or a count of devices called `<relay>-1`, `<relay>-2` and so on. */
  devices: number | readonly string[];
}

/** The keys of a fleet file, as docs/fleet-file.md describes them. Durations are text with a unit, such as `90s`. */
export interface FleetInput {
  name?: string;
  collusion: number;
  recovery?: boolean;
  keys?: DesignChoice;
  threshold?: number;
  minDevices?: number;
  /** A duration, or `on-request`. */
  period?: string;
  deadline?: string;
  grace?: string;
  align?: boolean;
  backlog?: string;
  attendance?: 'named' | 'private';
  /** A duration, or `never`. */
  quietAfter?: string;
  noise?: { epsilon: number; delta?: number; rounds?: number };
  server?: { address?: string; broker?: 'embedded' | 'external' };
  relays: readonly RelayInput[];
  channels: Readonly<Record<string, ChannelInput>>;
}

export interface UniformFleetInput extends Omit<FleetInput, 'relays' | 'channels'> {
  relays: number;
  /** Per relay. */
  devices: number;
  channels?: FleetInput['channels'];
}
