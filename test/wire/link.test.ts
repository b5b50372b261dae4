import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import tls, { type TlsOptions } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Link, type LinkSettings } from '../../platform/mqtt/link.js';
import { dealFleet, Hushsum, scratchFolder, until } from '../support/processes.js';
import { selfSigned } from './certificate.js';
import { hugeHeader, only, PSK_CIPHERS, RawPeer, VERSIONS } from './raw-peer.js';

const KEY = { identity: 'device.one@0123456789abcdef', psk: '01'.repeat(32) };
const keyed = (psk = KEY.psk) => ({ ciphers: PSK_CIPHERS, pskCallback: () => Buffer.from(psk, 'hex') });

/** A parent that does only what the test tells it to. */
async function startParent(options: TlsOptions = keyed()) {
  const peers: RawPeer[] = [];
  const server = tls.createServer(options, (socket) => peers.push(new RawPeer(socket)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const connection = (index: number) =>
    until('a CONNECT', () => peers[index]?.all('connect').length && peers[index]) as Promise<RawPeer>;
  async function admit(index: number) {
    const peer = await connection(index);
    peer.send({ cmd: 'connack', returnCode: 0 });
    const { messageId } = await until('a SUBSCRIBE', () => peer.all('subscribe')[0]);
    peer.send({ cmd: 'suback', messageId, granted: [1] });
    return peer;
  }
  return { port: (server.address() as AddressInfo).port, peers, connection, admit };
}

function startLink(port: number, settings: Partial<LinkSettings> = {}) {
  const faults: string[] = [];
  const defaults = { maxMessageBytes: 100, maxInFlight: 4, keepAliveSeconds: 30, spreadMs: 0, maxBackoffMs: 20 };
  const link: Link = new Link(
    { host: '127.0.0.1', port },
    { credentials: [KEY], listenTo: 'down', ...defaults, ...settings },
    { message: (_, payload) => link.publish('echo', payload), up() {}, down: ({ kind }) => faults.push(kind) },
  );
  onTestFinished(() => link.close());
  const say = (...texts: string[]) => texts.forEach((text) => link.publish('up', Buffer.from(text)));
  return { link, faults, say, up: () => until('the link', () => link.connected) };
}

/** The payloads that have reached a parent, once the link has also answered a message. */
async function received(peer: RawPeer) {
  await peer.publish('down', Buffer.from('marker'));
  return peer.all('publish').flatMap(({ topic, payload }) => (topic === 'up' ? [String(payload)] : []));
}

describe.each(VERSIONS)('on %s a child', (version) => {
  const impostors = {
    'a certificate and no key': () => selfSigned(),
    'a certificate and a wrong key': () => ({ ...selfSigned(), ...keyed('02'.repeat(32)) }),
    'a wrong key': () => keyed('02'.repeat(32)),
    'anonymous ciphers': () => ({ ciphers: 'TLS_AES_128_GCM_SHA256:aNULL:@SECLEVEL=0' }),
  };

  test.each(Object.keys(impostors))('says nothing to a server with %s', async (impostor) => {
    const { port, peers } = await startParent({ ...impostors[impostor](), ...only(version) });
    const { faults } = startLink(port);
    const said = () => peers.flatMap(({ packets }) => packets);
    await until('two attempts', () => faults.length >= 2 || said().length > 0);
    expect(said()).toEqual([]);
  });

  test('talks to a server that has its key', async () => {
    const { port, admit } = await startParent({ ...keyed(), ...only(version) });
    const { up } = startLink(port);
    expect((await admit(0)).socket.getProtocol()).toBe(version);
    await up();
  });
});

test('an agent refuses a certificate even if its machine trusts it, or is told to trust anything', async () => {
  const identity = selfSigned();
  const authority = join(scratchFolder(), 'authority.pem');
  writeFileSync(authority, identity.cert);
  const { port, peers } = await startParent(identity);
  const { folder } = await dealFleet({}, 1);
  const env = { NODE_EXTRA_CA_CERTS: authority, NODE_TLS_REJECT_UNAUTHORIZED: '0' };
  const agent = new Hushsum(['agent', folder('device', 'a-1'), '--connect', `localhost:${port}`], { env });
  await agent.logged(/something else answers there/);
  expect(peers.flatMap(({ packets }) => packets)).toEqual([]);
});

test('a refused CONNACK does not end the attempts', async () => {
  const { port, connection, admit } = await startParent();
  const { faults, up } = startLink(port);
  (await connection(0)).send({ cmd: 'connack', returnCode: 5 });
  await admit(1);
  await up();
  expect(faults).toEqual(['shut-out']);
});

test('an oversized packet from the parent ends the connection at its header, and the link comes back', async () => {
  const { port, admit } = await startParent();
  const { up } = startLink(port);
  const first = await admit(0);
  first.socket.write(hugeHeader(0x32));
  await first.cutOff();
  await admit(1);
  await up();
});

test('what awaits its PUBACK is bounded, not sent twice, and not replayed on the next connection', async () => {
  const { port, admit, connection } = await startParent();
  const { say, up } = startLink(port);
  say('while down');
  const first = await admit(0);
  await up();
  say('1', '1', '2', '3', '4', '5');
  expect(await received(first)).toEqual(['1', '2', '3', '4']);
  first.socket.destroy();
  await connection(1);
  say('while connecting');
  const second = await admit(1);
  await up();
  say('1');
  expect(await received(second)).toEqual(['1']);
});

test('replying from inside a message, with no PUBACK yet, does not stall the next message', async () => {
  const { port, admit } = await startParent();
  startLink(port);
  const peer = await admit(0);
  for (const text of ['a', 'b']) await peer.publish('down', Buffer.from(text));
  await until('both replies', () => peer.all('publish').length === 2);
  expect(peer.all('publish').map(({ payload }) => String(payload))).toEqual(['a', 'b']);
});

describe('a link that holds its PUBACKs', () => {
  async function holding(settings: Partial<LinkSettings>, reply: (link: Link, count: number) => void = () => {}) {
    const parent = await startParent();
    let count = 0;
    const defaults = { maxMessageBytes: 100, maxInFlight: 999, keepAliveSeconds: 60, spreadMs: 0, maxBackoffMs: 20 };
    const link: Link = new Link(
      { host: '127.0.0.1', port: parent.port },
      { credentials: [KEY], listenTo: 'down', delaysAcks: true, ...defaults, ...settings },
      { message: () => reply(link, ++count), up() {}, down() {} },
    );
    onTestFinished(() => link.close());
    const peer = await parent.admit(0);
    await until('the link', () => link.connected);
    const tell = (messageId: number) => peer.send({ cmd: 'publish', topic: 'down', payload: 'x', qos: 1, messageId });
    return { link, peer, tell, heard: () => count };
  }

  test('still pings, and sends them with the ping', async () => {
    const { peer, tell } = await holding({ keepAliveSeconds: 1 });
    tell(1);
    await until('the PUBACK', () => peer.all('puback').length === 1);
    await until('the ping', () => peer.all('pingreq').length > 0);
    expect(peer.all('puback')).toMatchObject([{ messageId: 1 }]);
  });

  test('goes on reading while a long upload drains', async () => {
    const { peer, tell, heard } = await holding({}, (link, count) => {
      for (let part = 0; count === 1 && part < 200; part++) link.publish('up', Buffer.alloc(64_000, part));
    });
    [1, 2, 3, 4].forEach(tell);
    await until('every message', () => heard() === 4 && peer.all('publish').length === 200, 10_000);
    expect(peer.all('publish').at(-1)!.payload).toEqual(Buffer.alloc(64_000, 199));
  });
});
