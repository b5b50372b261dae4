import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { generate } from 'mqtt-packet';
import { expect, onTestFinished, test } from 'vitest';
import { Broker, BROKER_LIMITS } from '../../platform/mqtt/broker.js';
import { formatAddress, parseAddress } from '../../protocol/wire/address.js';
import { until } from '../support/processes.js';
import { RawPeer } from './raw-peer.js';

const [ONE, TWO, REVOKED] = ['one', 'two', 'revoked'].map((name, index) => ({
  name,
  identity: `device.${name}@0123456789abcdef`,
  psk: `0${index + 1}`.repeat(32),
  up: `${name}/up`,
  down: `${name}/down`,
  revoked: name === 'revoked',
}));

/** The broker that relays and the server share, with a role that handles nothing until the test says so. */
async function startBroker(limits = {}) {
  const counts: Record<string, number> = {};
  const count = (code) => void (counts[code] = (counts[code] ?? 0) + 1);
  const pending: { name: string; bytes: number; handled: () => void }[] = [];
  const admissions = new Map([ONE, TWO, REVOKED].map((node) => [node.identity, node]));
  const broker = new Broker(
    { count, notice: (_, code) => count(code) },
    { admissions, maxMessageBytes: 64_000, chunksPerVector: 1 },
    { message: (name, { length }, handled) => pending.push({ name, bytes: length, handled }), subscribed() {} },
    { ...BROKER_LIMITS, ...limits },
  );
  onTestFinished(() => broker.close());
  return { broker, counts, pending, address: formatAddress(await broker.listen({ host: '127.0.0.1', port: 0 })) };
}

test('a handshake that stalls or trickles is cut off', async () => {
  const { address, counts } = await startBroker({ handshakeTimeoutMs: 300 });
  const [silent, trickling] = [0, 1].map(() => new RawPeer(connect(parseAddress(address))));
  // The start of a ClientHello of 16,000 bytes, which would take five minutes at this pace.
  trickling.socket.write(Buffer.from('1603013e8001003e7c0303', 'hex'));
  const drip = setInterval(() => trickling.socket.write('\0'), 20);
  onTestFinished(() => clearInterval(drip));
  await Promise.all([silent.cutOff(), trickling.cutOff()]);
  expect(counts['handshake-timeout']).toBe(2);
});

test('a key holder that never finishes its CONNECT is cut off', async () => {
  const { address, counts, pending } = await startBroker({ handshakeTimeoutMs: 1000 });
  const [silent, trickling, rude] = [0, 1, 2].map(() => RawPeer.dial(address, ONE));
  trickling.socket.write(Buffer.from([0x10, 0xff, 0x07]));
  const drip = setInterval(() => trickling.socket.write('\0'), 50);
  onTestFinished(() => clearInterval(drip));
  rude.post(ONE.up, Buffer.from('before CONNECT'));
  await Promise.all([silent, trickling, rude].map((peer) => peer.cutOff()));
  expect(pending).toEqual([]);
  expect(counts['connection-error']).toBeGreaterThanOrEqual(2);
});

test('a revoked key is told so, and what it sends behind its CONNECT is not heard', async () => {
  const { address, counts, pending } = await startBroker();
  const peer = RawPeer.dial(address, REVOKED);
  const admitted = peer.greet();
  peer.post(REVOKED.up, Buffer.from('hurried'));
  expect(await admitted).toBe(false);
  await peer.cutOff();
  expect(peer.all('connack')[0].returnCode).toBe(5);
  expect([pending, counts['revoked-connection']]).toEqual([[], 1]);
});

test('the address with the most handshakes is the one that loses them', async () => {
  const { address, counts } = await startBroker({ spareHandshakes: 3 });
  const quiet = new RawPeer(connect(parseAddress(address)));
  await new Promise((resolve) => quiet.socket.once('connect', resolve));
  for (let i = 0; i < 20; i++) new RawPeer(connect({ ...parseAddress(address), localAddress: '127.0.0.2' }));
  await until('the surplus to be cut', () => counts['too-many-handshakes'] === 15);
  expect(await RawPeer.dial(address, ONE, { socket: quiet.socket.removeAllListeners('data') }).greet()).toBe(true);
});

test('the PUBACK, and further reading from that client alone, wait for the role', async () => {
  const { address, pending } = await startBroker();
  const [eager, other] = [await RawPeer.enter(address, ONE), await RawPeer.enter(address, TWO)];
  for (let i = 0; i < 100; i++) eager.post(ONE.up, Buffer.alloc(60_000));
  await until('the first message', () => pending.length > 0);
  for (let i = 0; i < 20; i++) await other.ping();
  expect(eager.all('puback')).toEqual([]);
  expect(pending.length).toBeLessThanOrEqual(4);
  await until('every PUBACK', () => {
    for (const { handled } of pending.splice(0)) handled();
    return eager.all('puback').length === 100;
  });
});

test('one slow packet keeps a connection alive, and silence ends it', async () => {
  const { address, counts, pending } = await startBroker({ sweepMs: 50 });
  const silent = await RawPeer.enter(address, TWO, undefined, { keepalive: 1 });
  const slow = await RawPeer.enter(address, ONE, undefined, { keepalive: 1 });
  const packet = generate({
    cmd: 'publish',
    topic: ONE.up,
    payload: Buffer.alloc(25_000),
    qos: 1,
    messageId: 1,
  } as never);
  for (let at = 0; at < packet.length; at += 1000) slow.socket.write(packet.subarray(at, at + 1000), await sleep(90));
  await until('the slow message', () => pending[0]?.bytes === 25_000 || slow.closed);
  expect(slow.closed).toBe(false);
  await silent.cutOff();
  expect(counts['keep-alive-timeout']).toBe(1);
});

test('a client that asks for no keep-alive cannot stay silent for ever', async () => {
  const { address, counts } = await startBroker({ sweepMs: 50, maxSilenceMs: 300 });
  const peer = RawPeer.dial(address, ONE);
  await peer.greet({ keepalive: 0 });
  await peer.cutOff();
  expect(counts['keep-alive-timeout']).toBe(1);
});

test('a frozen subscriber holds up no other, and what waits for it is bounded', async () => {
  const { address, broker, counts } = await startBroker({ queuedMessages: 8 });
  const frozen = await RawPeer.enter(address, ONE, ONE.down);
  const lively = await RawPeer.enter(address, TWO, TWO.down);
  frozen.socket.pause();
  let sent = 0;
  for (; sent < 2000 && (counts['slow-reader'] ?? 0) < 50; sent++) {
    broker.send(ONE.name, Buffer.alloc(60_000));
    await new Promise(setImmediate);
  }
  expect(counts['slow-reader']).toBe(50);
  broker.send(TWO.name, Buffer.from('through'));
  expect(String((await until('the message', () => lively.all('publish')[0])).payload)).toBe('through');
});

test('a node keeps only its newest few connections, and flapping leaves the count right', async () => {
  const { address, broker } = await startBroker();
  const peers: RawPeer[] = [];
  for (let i = 0; i < 10; i++) peers.push(await RawPeer.enter(address, ONE, ONE.down));
  await Promise.all(peers.map((peer, index) => (index < 6 ? peer.cutOff() : peer.ping())));
  expect(broker.connectedNodes).toBe(1);
  for (const { socket } of peers) socket.destroy();
  await until('the count to fall', () => broker.connectedNodes === 0);
});

test('reconnecting without end counts as a flood, for that node alone', async () => {
  const { address, counts } = await startBroker({ packetsPerSecond: 0, burstPackets: 40 });
  const admitted: boolean[] = [];
  for (let i = 0; i < 6; i++) admitted.push(await RawPeer.dial(address, ONE).greet());
  expect(admitted).toEqual([true, true, true, true, false, false]);
  expect(counts.flood).toBe(2);
  await RawPeer.enter(address, TWO);
});

test('an MQTT 3.1 client may use its identity as its client id, though that is over 23 characters', async () => {
  const { address } = await startBroker();
  const connect = { protocolId: 'MQIsdp', protocolVersion: 3, clientId: ONE.identity };
  expect(await RawPeer.dial(address, ONE).greet(connect)).toBe(true);
});
