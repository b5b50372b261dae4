// What a device that sleeps between rounds pays for each wake.
import { join } from 'node:path';
import { identifyNode } from '../platform/keys/keyring.js';
import { silentLogger } from '../platform/node/log.js';
import { FolderDisk } from '../platform/storage/folder-disk.js';
import type { DeviceKeys } from '../protocol/batch/node-keys.js';
import { parseAddress } from '../protocol/wire/address.js';
import { startServer } from '../server/server.js';
import { ANY_PORT, deal, LISTENING } from './private-fleet.js';
import { Workbench, type Child } from './processes.js';
import { atMost, ms, sideBySide, timed, type Row } from './row.js';
import { workload } from './workloads.js';

const TURNS = { warmUps: 2, runs: 15 };

/** Each wake is another device's, in one round that a device which never wakes keeps open. */
export function wakeRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const devices = TURNS.warmUps + TURNS.runs + 1;
    const keys = await deal(bench, { clusters: [devices, 2], workload: 'numbers', rounds: 2880 });
    const server = await startServer(join(keys, 'server'), { listen: ANY_PORT, log: silentLogger });
    bench.atEnd(() => server.stop());
    const startRelay = (name: string): Promise<string> =>
      bench
        .hushsum('relay', join(keys, 'relays', name), '--listen', ANY_PORT, '--connect', server.address!)
        .said(LISTENING);
    const [relay] = await Promise.all([startRelay('r1'), startRelay('r2')]);
    server.openRound().catch(() => undefined);

    const { parent, topics } = identifyNode(new FolderDisk(join(keys, 'devices/r1-1'))) as DeviceKeys;
    const broker = await bench.worker('bare-broker', { [parent.identity]: parent.psk }).said(LISTENING);
    const reading = JSON.stringify(workload('numbers').reading);
    const run = (start: () => Child, success: RegExp): Promise<number> =>
      timed(async () => {
        const child = start();
        await child.closed;
        await child.said(success);
      });
    let device = 0;
    const [ours, theirs] = await sideBySide(
      TURNS,
      () => {
        const folder = join(keys, `devices/r1-${++device}`);
        return run(() => bench.hushsum('agent', folder, '--connect', relay, '--once', reading, '--json'), /"accepted"/);
      },
      () => {
        const job = { address: parseAddress(broker), credential: parent, topic: topics.up, payload: reading };
        return run(() => bench.worker('bare-publish', job), /Published/);
      },
    );
    return atMost('agent --once, start to exit', ours / theirs, 1.2, `${ms(ours)}; bare mqtt.js publish ${ms(theirs)}`);
  });
}
