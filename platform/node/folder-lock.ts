// Keeps two processes from using one node's folder, and lets a command ask the one that holds it.
import { randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { HushsumError } from '../../scheme/error.js';
import { errorCode, fileError } from '../storage/file-error.js';

const ATTEMPTS = 4;
const ASK_TIMEOUT_MS = 10_000;

/**
 * Node has no flock. A listening socket does the same job: the kernel ends it with its process, whatever kills it.
 * Each contender listens first and then looks for others, so of two that race, at least one sees the other.
 */
class SocketFolder {
  /** A short way to the folder's `run/`, since a socket's path may have only about 100 bytes. */
  readonly path: string;
  readonly close: () => void;

  constructor(folder: string, create: boolean) {
    if (process.platform === 'win32') {
      throw new HushsumError(
        'A hushsum node cannot run on Windows, where its folder cannot be locked. Use Linux or WSL 2.',
        'unsupported-system',
      );
    }
    const real = join(folder, 'run');
    if (create) fs.mkdirSync(real, { recursive: true, mode: 0o700 });
    if (process.platform === 'linux') {
      const descriptor = fs.openSync(real, 'r');
      this.path = `/proc/self/fd/${descriptor}`;
      this.close = () => fs.closeSync(descriptor);
    } else {
      // Only the link is in /tmp. The sockets stay in the folder, where every contender looks. TMPDIR may be too long.
      const target = fs.realpathSync(real);
      const own = fs.mkdtempSync('/tmp/hushsum-');
      this.path = join(own, 'run');
      this.close = () => fs.rmSync(own, { recursive: true, force: true });
      fs.symlinkSync(target, this.path);
    }
  }

  names(): string[] {
    return fs.readdirSync(this.path).filter((name) => name.endsWith('.sock'));
  }

  /** Null if nobody listens there. */
  connect(name: string): Promise<net.Socket | null> {
    return new Promise((resolve, reject) => {
      const socket = net.connect(join(this.path, name), () => resolve(socket));
      socket.on('error', (error) =>
        /^(ECONNREFUSED|ENOENT|ENOTSOCK)$/.test(errorCode(error) ?? '') ? resolve(null) : reject(error),
      );
    });
  }

  async isAlive(name: string): Promise<boolean> {
    try {
      return (await this.connect(name))?.destroy() !== undefined;
    } catch (error) {
      // A rival that is backing off resets whoever still waits to be accepted.
      if (errorCode(error) === 'ECONNRESET') return true;
      throw error;
    }
  }
}

export interface FolderLock {
  release(): Promise<void>;
}

async function contend(sockets: SocketFolder, answer: () => Promise<string>): Promise<FolderLock | null> {
  const own = `${randomBytes(6).toString('hex')}.sock`;
  const callers = new Set<net.Socket>();
  const server = net.createServer((socket) => {
    callers.add(socket);
    socket.on('error', () => undefined).on('close', () => callers.delete(socket));
    socket.once('data', () => void answer().then((text) => socket.end(text)));
  });
  await new Promise<void>((resolve, reject) => server.once('error', reject).listen(join(sockets.path, own), resolve));
  const release = (): Promise<void> => {
    for (const socket of callers) socket.destroy();
    return new Promise((resolve) => server.close(() => resolve()));
  };
  let alone = false;
  try {
    for (const name of sockets.names().filter((other) => other !== own)) {
      if (await sockets.isAlive(name)) return null;
      fs.rmSync(join(sockets.path, name), { force: true });
    }
    // A rival may have taken this socket for a dead one in the instant before it listened.
    alone = sockets.names().includes(own);
    return alone ? { release } : null;
  } finally {
    if (!alone) await release();
  }
}

/** Claims a node's folder for this process. `answer` serves `askHolder`. */
export async function lockFolder(folder: string, answer: () => Promise<string>): Promise<FolderLock> {
  let sockets: SocketFolder | undefined;
  try {
    const held = (sockets = new SocketFolder(folder, true));
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const lock = await contend(held, answer);
      if (lock) return { release: () => lock.release().then(() => held.close()) };
      await sleep(randomInt(10, 80));
    }
  } catch (error) {
    sockets?.close();
    throw fileError(error, 'lock', folder);
  }
  sockets.close();
  throw new HushsumError(
    `${folder} is in use by another hushsum process. Stop that one first: two would reuse keys.`,
    'in-use',
  );
}

/** The answer of the process that holds a folder, or null if none does. */
export async function askHolder(folder: string): Promise<string | null> {
  let sockets: SocketFolder | undefined;
  try {
    sockets = new SocketFolder(folder, false);
    for (const name of sockets.names()) {
      const socket = await sockets.connect(name);
      if (!socket) continue;
      const stuck = new HushsumError(`The process that runs from ${folder} does not answer. Restart it.`, 'busy');
      socket.setTimeout(ASK_TIMEOUT_MS, () => socket.destroy(stuck)).write('?');
      const text = Buffer.concat((await socket.toArray()) as Buffer[]).toString();
      if (text !== '') return text;
    }
    return null;
  } catch (error) {
    if (/^(ENOENT|ECONNRESET|EPIPE)$/.test(errorCode(error) ?? '')) return null;
    throw fileError(error, 'read', folder);
  } finally {
    sockets?.close();
  }
}
