// What a round costs an SD card: each role on an ext4 file system of its own, counted at the block device. Needs root.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provision } from '../dealer/provision.js';
import { silentLogger as log } from '../platform/node/log.js';
import { FolderDisk } from '../platform/storage/folder-disk.js';
import { defineFleet } from '../protocol/fleet/fleet-file.js';
import { startRelay } from '../relay/relay.js';
import { startServer } from '../server/server.js';
import { startAgent } from '../user-agent/agent.js';
import { ANY_PORT, fleetInput } from './private-fleet.js';
import { Workbench } from './processes.js';
import { atMost, type Row } from './row.js';
import { checkSums, workload } from './workloads.js';

const CLUSTERS = [4, 4, 4];
/** Each a whole number of the relay's strides. */
const [WARM_UPS, ROUNDS] = [16, 32];
const TIMING = { period: '1200ms', deadline: '600ms', align: true };
/** Longer than a relay waits before it erases. */
const PAUSE_MS = 300;
const IMAGE_BYTES = 1 << 28;
const SECTORS_WRITTEN = 6;
const MAX_SYNCS = 5;
const MAX_KILOBYTES = 60;

function run(command: string, ...args: string[]): string {
  return execFileSync(command, args, { encoding: 'utf8' }).trim();
}

/** A node's folder, copied to a file system in an image file. */
class Card extends FolderDisk {
  syncs = 0;
  private readonly device: string;

  constructor(
    bench: Workbench,
    folder: string,
    private readonly mountPoint = join(bench.folder, basename(folder)),
  ) {
    super(mountPoint);
    const image = `${mountPoint}.img`;
    writeFileSync(image, '');
    truncateSync(image, IMAGE_BYTES);
    run('mkfs.ext4', '-q', '-b', '4096', '-E', 'lazy_itable_init=0,lazy_journal_init=0', image);
    mkdirSync(mountPoint);
    run('mount', '-o', 'loop,noatime', image, mountPoint);
    bench.atEnd(() => Promise.resolve(void run('umount', mountPoint)));
    this.device = basename(run('findmnt', '--noheadings', '--output', 'SOURCE', mountPoint));
    cpSync(folder, mountPoint, { recursive: true });
  }

  /** Writes out all that is pending, as the system does by itself between rounds a minute apart. */
  settledBytes(): number {
    run('sync', '--file-system', this.mountPoint);
    return 512 * Number(readFileSync(`/sys/block/${this.device}/stat`, 'utf8').trim().split(/\s+/)[SECTORS_WRITTEN]);
  }

  protected override countSync(): void {
    this.syncs++;
  }
}

export function diskRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const keys = join(bench.folder, 'keys');
    const fleet = defineFleet({ ...fleetInput({ clusters: CLUSTERS, workload: 'numbers' }), ...TIMING });
    await provision(fleet, { rounds: 10 * ROUNDS, out: keys });
    const load = workload('numbers');
    const cards = new Map(
      ['relays/r1', 'devices/r1-1', 'server'].map((node) => [node, new Card(bench, join(keys, node))]),
    );
    const options = (node: string): { log: typeof log; disk: FolderDisk } => ({
      log,
      disk: cards.get(node) ?? new FolderDisk(join(keys, node), { durable: false }),
    });
    const server = await startServer('', { ...options('server'), listen: ANY_PORT });
    bench.atEnd(() => server.stop());
    for (const [index, devices] of CLUSTERS.entries()) {
      const name = `r${index + 1}`;
      const relay = await startRelay('', { ...options(`relays/${name}`), listen: ANY_PORT, connect: server.address! });
      bench.atEnd(() => relay.stop());
      for (let device = 1; device <= devices; device++) {
        const agent = await startAgent('', {
          ...options(`devices/${name}-${device}`),
          connect: relay.address,
          read: () => load.reading,
        });
        bench.atEnd(() => agent.stop());
      }
    }
    async function rounds(count: number): Promise<{ round: number; costs: { syncs: number; bytes: number }[] }> {
      for (let done = 1; ; done++) {
        const result = await server.openRound();
        if (result.devices > 0) checkSums(load, load.sums(result), result.devices);
        await sleep(PAUSE_MS);
        const costs = [...cards.values()].map((card) => ({ syncs: card.syncs, bytes: card.settledBytes() }));
        if (done < count) continue;
        if (result.status !== 'complete') throw new Error(`a round was ${result.status}`);
        return { round: result.round, costs };
      }
    }
    const before = await rounds(WARM_UPS);
    const after = await rounds(ROUNDS);
    if (after.round !== before.round + ROUNDS) throw new Error('the machine is too busy to write out every round');
    const [relay, device, top] = after.costs.map(({ syncs, bytes }, index) => {
      const start = before.costs[index]!;
      const cost = { syncs: (syncs - start.syncs) / ROUNDS, kB: (bytes - start.bytes) / ROUNDS / 1000 };
      return { ...cost, text: `${cost.syncs.toFixed(1)} syncs, ${Math.round(cost.kB)} kB` };
    });
    const detail = `${relay!.text}; a device ${device!.text}; the server ${top!.text}`;
    return atMost(
      "disk: a relay's kB a round, in at most 5 syncs",
      relay!.kB,
      MAX_KILOBYTES,
      detail,
      relay!.syncs <= MAX_SYNCS,
    );
  });
}
