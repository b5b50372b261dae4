import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import mqtt from 'mqtt';
import { expect, it, onTestFinished } from 'vitest';
import { provision } from '../../dealer/provision.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { readDealt } from '../support/dealt-files.js';
import { startMosquitto } from '../support/mosquitto.js';
import { freePort, scratchFolder } from '../support/processes.js';
import { needs } from '../support/needs.js';

/** Two batches, with a third relay joining in the second. */
async function overlappingBatches(port) {
  const root = scratchFolder();
  const fleet = (relays) =>
    uniformFleet({
      name: 'my farm',
      relays,
      devices: 2,
      collusion: 1,
      server: { address: `127.0.0.1:${port}`, broker: 'external' },
    });
  await provision(fleet(2), { rounds: 1, out: join(root, 'old'), durable: false });
  await provision(fleet(3), { rounds: 1, out: join(root, 'new'), after: join(root, 'old'), durable: false });
  const text = (batch, name) => readFileSync(join(root, batch, 'mosquitto', name), 'utf8');
  return { root, text, old: readDealt(join(root, 'old')), next: readDealt(join(root, 'new')) };
}

it("gives the broker the relays' and the server's link keys, and no device's", async () => {
  const { text, old } = await overlappingBatches(8883);
  const lines = text('old', 'psk')
    .split('\n')
    .filter((line) => /^[^#]/.test(line));
  expect(lines).toEqual([...old.relays, old.server].map(({ keys }) => `${keys.parent.identity}:${keys.parent.psk}`));
  expect(old.server.keys.members).toEqual([]);
});

it.skipIf(!needs('mosquitto'))(
  'lets a real Mosquitto keep relays apart, with the files of two batches joined',
  async () => {
    const port = await freePort();
    const { root, text, old, next } = await overlappingBatches(port);
    for (const name of ['psk', 'acl'])
      writeFileSync(join(root, name), text('old', name) + text('new', name), { mode: 0o600 });
    const example = text('new', 'mosquitto.conf')
      .replaceAll('/etc/mosquitto/hushsum', root)
      .replace(/^listener \d+/m, '$& 127.0.0.1');
    await startMosquitto(example);

    const prefix = 'hushsum/1/my~20farm/relay/';
    const joinBroker = async ({ identity, psk }, maxVersion = 'TLSv1.3') => {
      const ciphers = 'TLS_CHACHA20_POLY1305_SHA256:ECDHE-PSK-CHACHA20-POLY1305';
      const pskCallback = () => ({ identity, psk: Buffer.from(psk, 'hex') });
      const socket = () =>
        connect({ host: '127.0.0.1', port, ciphers, maxVersion, pskCallback, checkServerIdentity: () => undefined });
      // They all claim one client id, and stay connected only because the broker replaces it.
      const client = new mqtt.MqttClient(socket, { clientId: 'same', reconnectPeriod: 0 });
      onTestFinished(() => void client.end(true));
      await new Promise((resolve, reject) =>
        client
          .on('connect', resolve)
          .on('error', reject)
          .on('close', () => reject(new Error('closed'))),
      );
      const heard = [];
      client.on('message', (topic, payload) => heard.push(`${topic.slice(prefix.length)} from ${payload}`));
      await client.subscribeAsync('#');
      return { client, heard };
    };

    const clients = {
      r1: await joinBroker(old.relays[0].keys.parent, 'TLSv1.2'),
      r3: await joinBroker(next.relays[2].keys.parent),
      server: await joinBroker(old.server.keys.parent),
    };
    for (const [name, { client }] of Object.entries(clients)) {
      for (const topic of ['r1/up', 'r1/down', 'r3/up', 'r3/down'])
        await client.publishAsync(prefix + topic, name, { qos: 1 });
    }
    // An answer from the broker comes after everything that it had queued for that client.
    for (const { client } of Object.values(clients)) await client.unsubscribeAsync('#');
    expect(clients.r1.heard).toEqual(['r1/down from server']);
    expect(clients.r3.heard).toEqual(['r3/down from server']);
    expect(clients.server.heard).toEqual(['r1/up from r1', 'r3/up from r3']);
    await expect(joinBroker({ ...old.relays[1].keys.parent, psk: old.relays[0].keys.parent.psk })).rejects.toThrow();
  },
);
