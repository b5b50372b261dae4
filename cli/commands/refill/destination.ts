// The three places that parcels go to: the server's HTTP address, the server's folder, and a folder for later.
import fs from 'node:fs';
import {
  copyParcel,
  draftOf,
  parcelPath,
  sendBundle,
  showDraft,
  type Answer,
  type ParcelServer,
} from '../../../dealer/refill/handover.js';
import { changeKeys, withKeyring } from '../../../platform/keys/key-install.js';
import { expectRole } from '../../../platform/keys/keyring.js';
import { isRunningLow } from '../../../platform/keys/runway.js';
import { reloadNode } from '../../../platform/node/shell.js';
import { bundlesIn, INBOX, writePart, type Bundle } from '../../../platform/parcels/papers.js';
import type { Disk } from '../../../platform/storage/disk.js';
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import type { RefillState } from '../../../protocol/parcels/progress.js';
import { formatBytes } from '../../../protocol/text/wording.js';
import { HushsumError } from '../../../scheme/error.js';
import { readPosition } from '../../../status/position.js';
import { readToken } from '../../node-command.js';
import { UsageError } from '../../usage.js';

export interface Destination {
  /** Resolves with the refusals, once the bundle need not be kept. */
  take(disk: Disk, bundle: Bundle, sent: (bytes: number) => void): Promise<string[]>;
}

export interface ServerDestination extends Destination {
  state(): Promise<RefillState & { stopped?: true }>;
}

const REQUEST_TIMEOUT_MS = 120_000;
const FILES_AT_ONCE = 256;
/** A copy leaves this much of a disk free, for the rounds of a server that runs there. */
const RESERVE_BYTES = 1 << 24;

function overHttp(base: URL, token: string | undefined): ServerDestination {
  const where = `${base.origin}${base.pathname}`.replace(/\/$/, '');
  async function request(path: string, body?: Uint8Array): Promise<{ status: number; json: Record<string, unknown> }> {
    const headers: Record<string, string> = token ? { Authorization: `Bearer ${token}` } : {};
    const init = {
      method: body ? 'PUT' : 'GET',
      body,
      headers,
      redirect: 'error',
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    } as RequestInit;
    let status: number, text: string;
    try {
      const response = await fetch(`${where}/api/parcels${path}`, init);
      [status, text] = [response.status, await response.text()];
    } catch (error) {
      const { cause, name } = error as Error & { cause?: { code?: string; message?: string } };
      throw new HushsumError(
        `Cannot reach the server at ${where} (${cause?.code ?? cause?.message ?? name}). Check that it runs, and its --http address.`,
        'network',
      );
    }
    let json: Record<string, unknown> = {};
    try {
      json = { ...(JSON.parse(text) as object) };
    } catch {
      // Its status says enough.
    }
    if (status === 422 || (status === 200 && (body ? typeof json.received === 'number' : Array.isArray(json.batches))))
      return { status, json };
    if (status === 507) throw new HushsumError(`The server cannot store a parcel: ${String(json.error)}.`, 'disk-full');
    const causes: Record<number, string> = {
      401: 'wants its token. Give it with --http-token-file or HUSHSUM_HTTP_TOKEN',
      404: 'takes no parcels. Check the address, and upgrade hushsum there if it is older than this one',
      502: 'is down behind its proxy. Check that it runs, and the address that the proxy has for it',
    };
    const cause =
      causes[status] ??
      (typeof json.error === 'string'
        ? `said: ${json.error.replace(/\.$/, '')}`
        : `is not a hushsum server (status ${status}). Check the address`);
    throw new HushsumError(`The server at ${where} ${cause}.`, 'network');
  }
  const server: ParcelServer = {
    state: async () => (await request('')).json as unknown as RefillState,
    async send({ batch, node, size }, offset, bytes): Promise<Answer> {
      const { status, json } = await request(`/${batch}/${node}?size=${size}&offset=${offset}`, bytes);
      return status !== 200 ? { refused: String(json.error) } : json.stored ? 'stored' : Number(json.received);
    },
  };
  return { state: () => server.state(), take: (disk, bundle, sent) => sendBundle(disk, bundle, server, sent) };
}

/** A second name costs no space or time. It is only for files that the folder's owner owns already. */
function linked(source: string, folder: string, target: string): boolean {
  try {
    const owner = fs.statSync(folder).uid;
    if (fs.statSync(source).uid !== owner || process.geteuid?.() !== owner) return false;
    fs.linkSync(source, target);
    return true;
  } catch {
    return false;
  }
}

/** `within` runs its work on the folder, maybe as a user who cannot open the dealer's files. */
function intoFolder(
  folder: string,
  parent: string,
  within: (work: (disk: Disk) => void) => Promise<void>,
): Destination {
  return {
    async take(from, bundle, sent) {
      const draft = draftOf(parent, bundle);
      const nodes = bundle.stages.flat();
      const clear = (to: Disk): void =>
        to
          .list(parent)
          .filter((name) => /^\.\d+-[0-9a-f]{16}$/.test(name))
          .forEach((name) => to.remove([parent, name].filter(Boolean).join('/')));
      await within(clear);
      try {
        for (let first = 0; first < nodes.length; first += FILES_AT_ONCE) {
          const group = nodes
            .slice(first, first + FILES_AT_ONCE)
            .map((node) => ({ node, path: parcelPath(bundle, node) }));
          const files = group.map(({ node, path }) => ({
            node,
            source: from.describe(path),
            file: from.open(path, 'read'),
          }));
          await within((to) => {
            // Makes the folder, and has the sync cover the names in it.
            writePart(to, `${draft}/.made`, 0, new Uint8Array(0));
            to.remove(`${draft}/.made`);
            for (const { node, source, file } of files) {
              const path = `${draft}/${node}.parcel`;
              if (!linked(source, folder, to.describe(path))) {
                if (to.freeBytes() < file.size + RESERVE_BYTES)
                  throw new HushsumError(
                    `The disk of ${folder} has only ${formatBytes(to.freeBytes())} free, too little for the parcels. Free some space.`,
                    'disk-full',
                  );
                copyParcel(file, to, path);
              }
              sent(file.size);
            }
            to.syncNow();
          }).finally(() => files.forEach(({ file }) => file.close()));
        }
        await within((to) => showDraft(to, parent, bundle));
      } catch (error) {
        await within(clear).catch(() => undefined);
        throw error;
      }
      return [];
    },
  };
}

function serverFolder(folder: string): ServerDestination {
  const disk = new FolderDisk(folder);
  const inbox = intoFolder(folder, INBOX, (work) => changeKeys(folder, work));
  async function state(): ReturnType<ServerDestination['state']> {
    expectRole(disk, 'server');
    const live = await reloadNode(folder);
    if (live?.refill) return live.refill;
    if (live)
      throw new HushsumError(
        `The server that runs from ${folder} takes no parcels. Upgrade it, and restart it.`,
        'newer-format',
      );
    const round = readPosition(disk, 'server').last;
    // Parcels that wait there are keys too, or a timer would deal again and again.
    const waiting = bundlesIn(disk, INBOX).length > 0;
    return withKeyring(disk, (keyring) => {
      const { lineage, batch, sequence } = keyring.newest;
      const low = !waiting && isRunningLow(keyring.roundsAfter(round), keyring.newest);
      return { lineage, batch, sequence, round, low, batches: [], inbox: { waiting, refusals: [] }, stopped: true };
    });
  }
  return { state, take: (from, bundle, sent) => inbox.take(from, bundle, sent).finally(() => reloadNode(folder)) };
}

export function serverAt(to: string, tokenFile: string | undefined): ServerDestination {
  if (!/^[a-z]+:\/\//i.test(to)) {
    if (/^[\w.-]+:\d+$/.test(to)) throw new UsageError(`--to takes a URL or a folder. Did you mean http://${to}?`);
    return serverFolder(to);
  }
  const url = URL.canParse(to) ? new URL(to) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new UsageError(
      "--to takes the server's HTTP address, such as http://127.0.0.1:8080, or its folder. A token goes in --http-token-file.",
    );
  }
  return overHttp(url, readToken(tokenFile));
}

export function folderForLater(folder: string): Destination {
  return intoFolder(folder, '', (work) => Promise.resolve().then(() => work(new FolderDisk(folder))));
}
