import { spawn, type ChildProcess } from 'node:child_process';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { afterAll, onTestFinished } from 'vitest';
import { provision } from '../../dealer/provision.js';
import { defineFleet, type FleetInput } from '../../protocol/fleet/fleet-file.js';
import { nodeFolder, type Role } from '../../protocol/wire/names.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export async function until<T>(what: string, check: () => T | Promise<T>, timeoutMs = 30_000) {
  for (const end = Date.now() + timeoutMs; Date.now() < end; await sleep(10)) {
    const value = await check();
    if (value) return value as NonNullable<T>;
  }
  throw new Error(`Timed out waiting for ${what}.`);
}

/** A temporary folder, removed when the test ends. */
export function scratchFolder(atEnd: (remove: () => void) => void = onTestFinished) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'hushsum-test-')));
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A temporary folder for all the tests of a file. */
export const suiteFolder = () => scratchFolder(afterAll);

let nextPort = 0;

/** The workers of one run count from their parent's id, so no two of them share a block, and two runs seldom do. */
const PORT_BLOCK = (process.ppid + Number(process.env.VITEST_POOL_ID ?? 0)) % 100;

/** Below the ephemeral range, so that no outgoing connection takes it while its owner is down. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = 20_000 + PORT_BLOCK * 100 + (nextPort++ % 100);
    const server = createServer();
    const bound = await new Promise((resolve) =>
      server.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => resolve(true)),
    );
    if (!bound) continue;
    await new Promise((resolve) => server.close(resolve));
    return port;
  }
}

/** By default relays a, b and c with devices a-1, a-2, b-1 and so on, one channel `value`, and rounds on request. */
export async function testFleet(input: Partial<FleetInput> = {}) {
  const address = async () => `127.0.0.1:${await freePort()}`;
  const relays = [];
  for (const relay of input.relays ?? ['a', 'b', 'c'].map((name) => ({ name, devices: 2 }))) {
    relays.push({ address: await address(), ...relay });
  }
  return defineFleet({
    collusion: 1,
    period: 'on-request',
    channels: { value: { type: 'number', min: -1000, max: 1000, step: 1 } },
    server: { address: await address() },
    ...input,
    relays,
  });
}

/** Deals a `testFleet` into a scratch folder. */
export async function dealFleet(input: Partial<FleetInput> = {}, rounds = 50) {
  const fleet = await testFleet(input);
  const out = join(scratchFolder(), 'keys');
  const { batch } = await provision(fleet, { rounds, out, durable: false });
  const devices = fleet.relays.flatMap((relay) => relay.devices);
  return { fleet, out, batch, devices, folder: (role: Role, name = '') => join(out, nodeFolder(role, name)) };
}

/** One hushsum process, killed when the test ends. */
export class Hushsum {
  stdout = '';
  stderr = '';
  readonly child: ChildProcess;
  /** The exit code, or the signal that ended it. */
  readonly exited: Promise<number | string>;

  constructor(args: string[], options: { env?: Record<string, string>; cwd?: string; wrap?: string[] } = {}) {
    const [program, ...rest] = [...(options.wrap ?? []), process.execPath, MAIN, ...args];
    this.child = spawn(program, rest, {
      cwd: options.cwd,
      env: { ...process.env, ...options.env },
    });
    this.child.stdout!.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    this.child.stderr!.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    this.child.stdin!.on('error', () => undefined);
    this.exited = new Promise((resolve) => this.child.once('close', (code, signal) => resolve(code ?? signal!)));
    onTestFinished(async () => void (await this.kill('SIGKILL')));
  }

  /** The whole JSON lines printed so far. */
  get lines() {
    return this.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  logged(pattern: RegExp) {
    return until(`${pattern} in the log`, () => pattern.exec(this.stderr));
  }

  kill(signal: NodeJS.Signals = 'SIGTERM') {
    this.child.kill(signal);
    return this.exited;
  }
}
