import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { FolderDisk } from '../platform/storage/folder-disk.js';
import { identifyNode } from '../platform/keys/keyring.js';
import { parseAddress } from '../protocol/wire/address.js';
import { linkIdentity } from '../protocol/wire/names.js';
import type { DeviceKeys, RelayKeys } from '../protocol/batch/node-keys.js';
import { ANY_PORT, deal, LISTENING, startDevices, startPrivateFleet, type FleetShape } from './private-fleet.js';
import { Workbench } from './processes.js';
import { atMost, megabytes, type Row } from './row.js';

const SETTLE_MS = 3000;

export function connectionsRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const shape: FleetShape = { clusters: [1000, 4], workload: 'numbers', rounds: 1 };
    const fleet = await startPrivateFleet(bench, shape);
    await fleet.round();
    await sleep(SETTLE_MS);
    const ours = fleet.relays[0]!.memory('VmRSS');

    const { members, batch } = identifyNode(new FolderDisk(join(fleet.keys, 'relays/r1'))) as RelayKeys;
    const bare = bench.worker(
      'bare-broker',
      Object.fromEntries(members.map(({ name, psk }) => [linkIdentity('device', name, batch), psk])),
    );
    await startDevices(bench, 'agents', fleet.keys, shape, [await bare.said(LISTENING)]);
    await sleep(SETTLE_MS);
    const theirs = bare.memory('VmRSS');
    return atMost(
      'relay memory, 1,000 devices',
      ours / theirs,
      1.25,
      `${megabytes(ours)}; bare aedes ${megabytes(theirs)}`,
    );
  });
}

export async function vectorsRow(): Promise<Row> {
  const peakWith = (devices: number): Promise<number> =>
    Workbench.use(async (bench) => {
      const fleet = await startPrivateFleet(bench, { clusters: [devices, 2], workload: 'floats', rounds: 3 });
      for (let round = 0; round < 3; round++) await fleet.round();
      return fleet.relays[0]!.memory('VmHWM');
    });
  const [few, many] = [await peakWith(8), await peakWith(80)];
  const detail = `peak ${megabytes(many)} with 80; ${megabytes(few)} with 8`;
  return atMost('relay memory, 80 devices against 8, 1,000,000 floats', many / few, 1.3, detail);
}

export function agentRow(): Promise<Row> {
  return Workbench.use(async (bench) => {
    const keys = await deal(bench, { clusters: [2, 2], workload: 'numbers', rounds: 2880 });
    const address = await bench
      .hushsum('relay', join(keys, 'relays/r1'), '--listen', ANY_PORT, '--connect', ANY_PORT)
      .said(LISTENING);
    const { parent, topics } = identifyNode(new FolderDisk(join(keys, 'devices/r1-2'))) as DeviceKeys;
    const pair = [
      bench.hushsum('agent', join(keys, 'devices/r1-1'), '--connect', address),
      bench.worker('bare-client', { address: parseAddress(address), credential: parent, topic: topics.down }),
    ];
    await Promise.all(pair.map((child) => child.said(/Connected/)));
    await sleep(SETTLE_MS);
    const [ours, theirs] = pair.map((child) => child.memory('VmRSS')) as [number, number];
    return atMost('agent memory, idle', ours / theirs, 1.2, `${megabytes(ours)}; bare mqtt.js ${megabytes(theirs)}`);
  });
}
