import { spawn } from 'node:child_process';
import dns from 'node:dns';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Listener } from '../../platform/mqtt/listener.js';
import { connectPsk } from '../../platform/mqtt/tls-psk.js';
import { until } from '../support/processes.js';

const KEY = 'ab'.repeat(32);

it.each([
  [
    'an unknown identity',
    (at) => connectPsk(at, { identity: 'device.x@0123456789abcdef', psk: KEY }),
    /"device.x@0123456789abcdef" is in no batch/,
  ],
  [
    'a line break in its identity',
    (at) => connectPsk(at, { identity: 'x\ny', psk: KEY }),
    /^[^\n]*no hushsum identity/,
  ],
  ['its key as its identity', (at) => connectPsk(at, { identity: KEY, psk: KEY }), /^(?!.*abab).*no hushsum identity/],
  [
    'a wrong key',
    (at) => connectPsk(at, { identity: 'known', psk: 'cd'.repeat(32) }),
    /"known", but holds another key/,
  ],
  ['no key', (at) => tls.connect(at), /offers no pre-shared key/],
  ['plain MQTT', (at) => net.connect(at).end('\x10\x0c\0\x04MQTT\x04\x02\0\0\0\0'), /does not speak TLS/],
])('logs who failed a handshake with %s, and why', async (_, call, reason) => {
  const lines = [];
  const listener = new Listener(
    { count: () => undefined, notice: (_level, code, text) => lines.push(`${code}: ${text}`) },
    {
      keyOf: (identity) => (identity === 'known' ? KEY : undefined),
      maxHandshakes: () => 8,
      handshakeTimeoutMs: 30_000,
      admit: () => expect.unreachable(),
    },
  );
  const address = await listener.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => listener.close());
  call(address)
    .on('error', () => undefined)
    .resume();
  const line = await until('a line in the log', () => lines[0]);
  expect(line).toMatch(/^handshake-failed: A handshake from 127.0.0.1 failed/);
  expect(line).toMatch(reason);
});

// Linux drops a SYN while a listener's queue is full, and the caller repeats it after a second: a slow link on loopback.
it.runIf(process.platform === 'linux')('waits for the first of two addresses over a slow link', async () => {
  const script = `const server = require('net').createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
    fs.writeSync(1, String(server.address().port));
    child_process.spawnSync('head', ['-c1'], { stdio: ['inherit', 'ignore', 'ignore'] });
  })`;
  const child = spawn(process.execPath, ['-e', script], { timeout: 30_000 });
  onTestFinished(() => void child.kill());
  const port = Number(await once(child.stdout, 'data'));
  const queued = [0, 1].map(() => net.connect(port, '127.0.0.1'));
  await Promise.all(queued.map((socket) => once(socket, 'connect')));
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, done) => setImmediate(done, null, addresses));

  const socket = connectPsk({ host: 'two.invalid', port }, { identity: 'known', psk: KEY });
  onTestFinished(() => [socket, ...queued].forEach((each) => each.destroy()));
  setTimeout(() => child.stdin.end(), 300);
  await once(socket, 'connect');
  expect(socket.remoteAddress).toBe('127.0.0.1');
});

it('takes exactly the aedes whose private way of reading the packet limits were tested against', () => {
  const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
  expect(read('package.json').dependencies.aedes).toBe(read('node_modules/aedes/package.json').version);
});
