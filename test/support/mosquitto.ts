// A real Mosquitto on loopback, killed when the test ends.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { findProgram, pathOf } from './needs.js';
import { freePort, scratchFolder, until } from './processes.js';

/** Resolves once it listens. It stays the test's user, so that it can read the test's files. */
export async function startMosquitto(settings: string) {
  const conf = join(scratchFolder(), 'mosquitto.conf');
  writeFileSync(conf, `user ${userInfo().username}\n${settings}\n`);
  let child, closed;
  let log = '';
  async function logs(word: string) {
    await until(`Mosquitto to log "${word}"`, () => log.includes(word) || child.exitCode !== null);
    expect(child.exitCode, log).toBe(null);
  }
  const broker = {
    async start() {
      log = '';
      child = spawn(pathOf('mosquitto'), ['-c', conf]);
      closed = once(child, 'close');
      child.stderr.on('data', (data) => (log += data));
      await logs('running');
    },
    async reload() {
      log = '';
      child.kill('SIGHUP');
      await logs('Reloading');
    },
    async kill() {
      child.kill('SIGKILL');
      await closed;
    },
  };
  onTestFinished(broker.kill);
  await broker.start();
  return broker;
}

/** A home's broker, which lets in one user. */
export async function homeBroker(user: string, password: string, settings = '') {
  const [passwords, port] = [join(scratchFolder(), 'passwords'), await freePort()];
  execFileSync(findProgram('mosquitto_passwd'), ['-b', '-c', passwords, user, password]);
  const broker = await startMosquitto(`listener ${port} 127.0.0.1\npassword_file ${passwords}\n${settings}`);
  return { ...broker, url: `mqtt://127.0.0.1:${port}` };
}
