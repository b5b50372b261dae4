// The baseline for whole rounds: the same brokers, TLS and topics, carrying bare floats with no pads, verdicts or disk.
import { brokerRules } from '../platform/mqtt/broker-rules.js';
import { Broker } from '../platform/mqtt/broker.js';
import { Link } from '../platform/mqtt/link.js';
import { linkSettings } from '../platform/mqtt/uplinks.js';
import { parseAddress } from '../protocol/wire/address.js';
import { CHUNK_SYMBOLS, chunkCount } from '../protocol/wire/chunks.js';
import { topic } from '../protocol/wire/names.js';
import type { DeviceKeys, RelayKeys, ServerKeys } from '../protocol/batch/node-keys.js';

const OPEN = Uint8Array.of(1);
const silent = { count: (): void => undefined, notice: (): void => undefined };

export interface PlainParent {
  address: string;
  /** Opens a round and adds up what the children send. */
  collect(): Promise<Float32Array>;
}

export async function plainParent(keys: RelayKeys | ServerKeys, length: number): Promise<PlainParent> {
  const aligned = new Float32Array(1 + CHUNK_SYMBOLS);
  const sum = new Float32Array(length);
  let awaited = 0;
  let collected = (): void => undefined;
  const broker = new Broker(silent, brokerRules([keys], 0), {
    subscribed: () => undefined,
    message(_, payload, handled) {
      new Uint8Array(aligned.buffer).set(payload);
      const [start, count] = [aligned[0]!, payload.length / 4 - 1];
      for (let index = 0; index < count; index++) sum[start + index]! += aligned[1 + index]!;
      handled();
      if (--awaited === 0) collected();
    },
  });
  const { host, port } = await broker.listen({ host: '127.0.0.1', port: 0 });
  return {
    address: `${host}:${port}`,
    collect: () =>
      new Promise((resolve) => {
        sum.fill(0);
        awaited = keys.members.length * chunkCount(length);
        collected = () => resolve(sum);
        broker.grantBurst();
        for (const { name } of keys.members) broker.send(name, OPEN);
      }),
  };
}

/** Answers each opening with the values, in chunks that start with their offset. Resolves once connected. */
export function plainChild(
  keys: DeviceKeys | RelayKeys,
  address: string,
  read: () => Float32Array | Promise<Float32Array>,
): Promise<void> {
  const up = topic(keys.fleet, keys.role, keys.name, 'up');
  const send = (link: Link, values: Float32Array): void => {
    for (let start = 0; start < values.length; start += CHUNK_SYMBOLS) {
      const part = values.subarray(start, start + CHUNK_SYMBOLS);
      const payload = Buffer.allocUnsafe(4 + part.byteLength);
      payload.writeFloatLE(start);
      payload.set(new Uint8Array(part.buffer, part.byteOffset, part.byteLength), 4);
      link.publish(up, payload);
    }
  };
  return new Promise((resolve) => {
    const link: Link = new Link(
      parseAddress(address),
      { ...linkSettings([keys]), maxInFlight: Infinity },
      {
        up: resolve,
        down: () => undefined,
        message: () => void Promise.resolve(read()).then((values) => send(link, values)),
      },
    );
  });
}
