import { expect, onTestFinished, test, vi } from 'vitest';
import { Link } from '../../platform/mqtt/link.js';
import { freePort } from '../support/processes.js';

/** The waits that a link chooses after each refused connection. Its timers are fake and its sockets real. */
async function waitsOf(port: number, attempts: number) {
  let failed!: () => void;
  const credentials = [{ identity: 'one', psk: '01'.repeat(32) }];
  const settings = { maxMessageBytes: 100, maxInFlight: 1, keepAliveSeconds: 30, spreadMs: 50, maxBackoffMs: 5000 };
  const link = new Link(
    { host: '127.0.0.1', port },
    { credentials, listenTo: 'down', ...settings },
    { message() {}, up() {}, down: () => failed() },
  );
  const waits: number[] = [];
  for (let attempt = 0; attempt < attempts; attempt++) {
    await new Promise<void>((resolve) => (failed = resolve));
    await new Promise(setImmediate);
    const before = Date.now();
    vi.advanceTimersToNextTimer();
    waits.push(Date.now() - before);
  }
  await Promise.all([link.close(), vi.advanceTimersByTimeAsync(0)]);
  return waits;
}

test('reconnection backs off up to a ceiling, and no two links keep the same beat', async () => {
  const port = await freePort();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const [first, second] = [await waitsOf(port, 12), await waitsOf(port, 12)];
  expect(first).not.toEqual(second);
  expect(first[0]).toBeLessThanOrEqual(150);
  for (const wait of first.slice(6)) expect(wait).toSatisfy((ms: number) => ms >= 2500 && ms <= 5050);
});
