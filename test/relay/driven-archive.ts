// A relay's store on the simulator's disk, without its machine.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MemoryDisk } from '../../firmware-sim/memory-disk.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { bytesOf } from '../../protocol/wire/chunks.js';
import { Archive } from '../../relay/store/archive.js';
import { dealFleet } from '../support/processes.js';

export const MINUTE = 60_000;

export function inMemory(folder: string) {
  const disk = new MemoryDisk();
  for (const path of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    if (statSync(join(folder, path)).isFile()) disk.open(path, 'create').write(readFileSync(join(folder, path)), 0);
  }
  disk.syncNow();
  return disk;
}

export async function dealtRelay(rounds: number, input = {}) {
  return inMemory((await dealFleet({ period: '1m', align: true, ...input }, rounds)).folder('relay', 'a'));
}

/** An archive, driven as the relay's machine drives it, whose syncs happen at `settle`. */
export function open(disk: MemoryDisk) {
  const waiting: (() => void)[] = [];
  const notices: string[] = [];
  let now = 0;
  const host = {
    disk,
    now: () => now,
    whenDurable: (call) => void waiting.push(call),
    notice: (_, code) => void notices.push(code),
  };
  const keyring = new Keyring(disk, 'relay');
  const keys = keyring.newest;
  const archive = new Archive(host as never, keyring, () => undefined);
  const vector = (value: number) => new Uint32Array(keys.symbols).fill(value);
  function settle() {
    do {
      const calls = waiting.splice(0);
      disk.syncNow();
      calls.forEach((call) => call());
    } while (waiting.length > 0);
  }
  /** Device i reports round + i. `said` hears each promise once it may be made. */
  function collect(round: number, said: (promise: string) => unknown = () => 0, settled = 0) {
    now += MINUTE;
    const record = archive.begin(round, keys.batch, round * MINUTE);
    archive.trim(record, settled);
    settle();
    said(`opened ${round}`);
    const intake = archive.intake(record, keys);
    for (const device of [0, 1]) {
      intake.take(device, 0, bytesOf(vector(round + device)));
      settle();
      said(`accepted ${round} ${device}`);
    }
    record.storeChunk('sum', 0, intake.finish());
    record.seal(intake.accepted, true);
    intake.close();
    archive.decided(record, 'sum');
    settle();
    said(`sealed ${round}`);
  }
  function answer(round: number, said: (promise: string) => unknown = () => 0) {
    const record = archive.get(round)!;
    record.storeChunk('answer', 0, vector(7 * round));
    record.answer(Buffer.from(`roster ${round}`));
    archive.setFact('horizon', round);
    archive.decided(record, 'answer');
    settle();
    said(`answered ${round}`);
    archive.erase();
  }
  const first = (round: number, which: 'sum' | 'answer') =>
    Buffer.from(archive.get(round)!.readChunk(which, 0)).readUInt32LE();
  return { archive, keys, notices, collect, answer, first, settle, shares: keyring.batches[0].shares! };
}

export const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
