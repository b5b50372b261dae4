// Other people's TLS against a real relay. The mbedTLS rows imitate the stock builds in docs/microcontrollers.md.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { MqttClient } from 'mqtt';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { connectPsk } from '../../platform/mqtt/tls-psk.js';
import { silentLogger as log } from '../../platform/node/log.js';
import { parseAddress } from '../../protocol/wire/address.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { topic } from '../../protocol/wire/names.js';
import { startRelay } from '../../relay/index.js';
import { startServer } from '../../server/index.js';
import { needs } from '../support/needs.js';
import { dealFleet, suiteFolder } from '../support/processes.js';
import { keysOf } from '../wire/known-fleet.js';
import { compile, run, testSource } from './compiler.js';

const folder = suiteFolder();
const ESP32 = 'TLS-ECDHE-PSK-WITH-AES-128-CBC-SHA256';
const MODEMS = ['TLS-PSK-WITH-AES-128-CBC-SHA256', 'TLS-PSK-WITH-AES-128-GCM-SHA256'];

function callerOf(dealt, role = 'device', name = 'a-1') {
  const { address, identity, psk } = keysOf(dealt, role, name).parent;
  return [String(address.port), identity, psk];
}

async function relay(options = {}) {
  const dealt = await dealFleet({ name: 'hushsum' }, 1);
  const running = await startRelay(dealt.folder('relay', 'a'), { log, ...options });
  onTestFinished(() => running.stop());
  return callerOf(dealt);
}

it('leaves our own links on ChaCha20 and X25519', async () => {
  const [port, identity, psk] = await relay({ plainPsk: true });
  const socket = connectPsk(parseAddress(`127.0.0.1:${port}`), { identity, psk });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'secureConnect');
  expect(socket.getCipher().name).toBe('TLS_CHACHA20_POLY1305_SHA256');
  expect(socket.getEphemeralKeyInfo()).toMatchObject({ name: 'X25519' });
});

it('serves a device that publishes and subscribes at QoS 0', async () => {
  const [port, identity, psk] = await relay();
  const socket = connectPsk(parseAddress(`127.0.0.1:${port}`), { identity, psk });
  const client = new MqttClient(() => socket, { reconnectPeriod: 0 });
  onTestFinished(() => client.endAsync(true));
  await client.subscribeAsync(topic('hushsum', 'device', 'a-1', 'down'), { qos: 0 });
  const question = encodeMessage({ type: 'askNext', batch: identity.slice(-16), round: 0 });
  client.publish(topic('hushsum', 'device', 'a-1', 'up'), Buffer.from(question), { qos: 0 });
  const [, answer, { qos }] = await once(client, 'message');
  expect([decodeMessage(answer).type, qos]).toEqual(['next', 0]);
});

describe.skipIf(!needs('cc'))('mbedTLS', () => {
  let client;
  beforeAll(async () => {
    client = await compile(folder, 'mbedtls', [
      testSource('mbedtls_client.c'),
      '-lmbedtls',
      '-lmbedx509',
      '-lmbedcrypto',
    ]);
  });

  it('gets in with every forward-secret suite, on either curve', async () => {
    const caller = await relay();
    for (const suite of [ESP32, 'TLS-ECDHE-PSK-WITH-AES-256-CBC-SHA384', 'TLS-ECDHE-PSK-WITH-CHACHA20-POLY1305-SHA256'])
      for (const curve of ['secp256r1', 'x25519']) expect(await run(client, [...caller, suite, curve])).toBe(suite);
  });

  it('gets plain PSK only where that is on, and only if it offers nothing better', async () => {
    const [strict, lenient] = [await relay(), await relay({ plainPsk: true })];
    for (const suite of MODEMS) {
      expect(await run(client, [...strict, suite, 'secp256r1'])).toBe('alert 40');
      expect(await run(client, [...lenient, suite, 'secp256r1'])).toBe(suite);
    }
    expect(await run(client, [...lenient, [...MODEMS, ESP32].join(':'), 'secp256r1'])).toBe(ESP32);
  });

  it('is told by the alert whether its curve, identity or key is wrong', async () => {
    const [port, identity, psk] = await relay();
    expect(await run(client, [port, identity, psk, ESP32, 'secp384r1'])).toBe('alert 40');
    expect(await run(client, [port, 'device.nobody', psk, ESP32, 'secp256r1'])).toBe('alert 115');
    expect(await run(client, [port, identity, '11'.repeat(32), ESP32, 'secp256r1'])).toBe('alert 20');
  });

  it("finds none of the added suites on the server's port", async () => {
    const dealt = await dealFleet({}, 1);
    const server = await startServer(dealt.folder('server'), { log });
    onTestFinished(() => server.stop());
    expect(await run(client, [...callerOf(dealt, 'relay', 'a'), ESP32, 'x25519'])).toBe('alert 40');
  });
});

describe.skipIf(!needs('wolfssl'))('wolfSSL', () => {
  it('gets in as it comes, with forward secrecy', async () => {
    const client = await compile(folder, 'wolfssl', [testSource('wolfssl_client.c'), '-lwolfssl']);
    const caller = await relay({ plainPsk: true });
    expect(await run(client, [...caller, '1.3'])).toBe('TLS13-AES128-GCM-SHA256');
    expect(await run(client, [...caller, '1.2'])).toMatch(/^ECDHE-PSK-/);
  });
});

describe.skipIf(!needs('openssl'))('OpenSSL', () => {
  it.each([
    ['-tls1_3 -groups P-256 -ciphersuites TLS_AES_128_GCM_SHA256', /Ciphersuite: TLS_AES_128_GCM_SHA256/],
    ['-tls1_3', /Ciphersuite: TLS_(AES_128|CHACHA20)/],
    ['-tls1_2 -groups P-256 -cipher ECDHE-PSK-AES256-CBC-SHA384', /Ciphersuite: ECDHE-PSK-AES256-CBC-SHA384/],
    ['-tls1_2 -cipher PSK-AES128-GCM-SHA256', /alert number 40/],
  ])('with %s', async (flags, outcome) => {
    const [port, identity, psk] = await relay();
    const args = `s_client -brief -connect 127.0.0.1:${port} -psk_identity ${identity} -psk ${psk} ${flags}`.split(' ');
    const said = await new Promise((resolve) => execFile('openssl', args, (_, __, text) => resolve(text)).stdin.end());
    expect(said).toMatch(outcome);
  });
});
