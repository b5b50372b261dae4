import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { Bindings } from '../../platform/mqtt/bindings.js';
import { silentLogger } from '../../platform/node/log.js';
import { HushsumError } from '../../scheme/error.js';
import { examineNode } from '../../status/report.js';
import { freePort, until } from '../support/processes.js';
import { deployment, hushsum, SIX } from './deployment.js';

const withAddressOfA = (address) =>
  ['a', 'b', 'c'].map((name) => ({ name, devices: [`${name}1`, `${name}2`], ...(name === 'a' && { address }) }));

const answers = (host, port) =>
  new Promise((resolve) => {
    const socket = connect(port, host, () => resolve(socket.destroy() && true)).on('error', () => resolve(false));
  });

it("follows a refill that changes a relay's and the server's host but not the port", async () => {
  const site = await (await deployment({}, 1)).run();
  const { fleet } = site.batches[0];
  const [{ port }, server] = [fleet.relays[0].address, { address: `127.0.0.2:${fleet.server.address.port}` }];
  await site.handOut(await site.deal(60, { relays: withAddressOfA(`127.0.0.2:${port}`), server }));
  await site.linked();
  await site.expectRounds(1, 39);
  await until('the old address to be given up', async () => !(await answers('127.0.0.1', port)));
});

it('trades loopback for every interface on one port, and keeps loopback while that fails', async () => {
  const held = new Set();
  let taken = true;
  const broker = {
    async listen(address) {
      if (held.size > 0 || (taken && address.host === '')) throw new HushsumError('The port is taken.', 'network');
      return held.add(address.host) && address;
    },
    stopListening: ({ host }) => held.delete(host),
  };
  const bindings = new Bindings(broker, undefined, silentLogger);
  onTestFinished(() => bindings.close());
  const addresses = ['127.0.0.1', 'north.local'].map((host) => ({ host, port: 8884 }));
  await bindings.follow(addresses.slice(0, 1));
  await bindings.follow(addresses);
  expect([[...held], bindings.faults]).toEqual([['127.0.0.1'], ['The port is taken.']]);
  taken = false;
  await bindings.follow(addresses);
  expect([[...held], bindings.faults]).toEqual([[''], []]);
});

it('knows localhost for the address that it already listens on', async () => {
  const site = await (await deployment({}, 1)).run();
  const { port } = site.batches[0].fleet.relays[0].address;
  await site.handOut(await site.deal(5, { relays: withAddressOfA(`localhost:${port}`) }), ['relays/a']);
  expect(await answers('localhost', port)).toBe(true);
  expect((await examineNode(site.folder('relays/a'))).problems).toEqual([]);
  expect(site.nodes.get('devices/a1').connected).toBe(true);
  await site.expectRounds(1, 1);
});

it("restarts and revokes while a later batch's port is busy, and takes that port once it is free", async () => {
  const site = await (await deployment({}, 2)).run();
  const port = await freePort();
  const squatter = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  await site.handOut(await site.deal(5, { relays: withAddressOfA(`127.0.0.1:${port}`) }));
  await site.stop('relays/a');
  await site.start('relays/a');
  await until('its devices', () => site.nodes.get('relays/a').status().connectedDevices === 2);
  expect((await examineNode(site.folder('relays/a'))).problems).toContainEqual(
    expect.stringContaining(`${port}: the port is taken`),
  );

  expect(await hushsum('keys', 'revoke', site.folder('relays/a'), 'a2')).toMatchObject({ code: 0 });
  await until('the device to be cut off', () => !site.nodes.get('devices/a2').connected);
  const others = SIX.filter((name) => name !== 'a2');
  await site.expectRounds(1, 2, others);
  squatter.close();
  await site.linked(['devices/a1']);
  await site.expectRounds(3, 3, others);
});
