// Refills through a real Mosquitto, which is set up by the commands of docs/external-broker.md.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { expect, it, onTestFinished } from 'vitest';
import { startMosquitto } from '../support/mosquitto.js';
import { needs } from '../support/needs.js';
import { freePort } from '../support/processes.js';
import { everyoneHasIt, LONG, runningFleet } from './running-fleet.js';

const page = readFileSync(new URL('../../docs/external-broker.md', import.meta.url), 'utf8');
const [install, keepLocalPort, addBatch] = [...page.matchAll(/```sh\n([^`]*)```/g)].map(([, text]) => text);

it.skipIf(!needs('mosquitto'))('refills through it, and keeps its local port for all but hushsum', LONG, async () => {
  const [port, local] = [await freePort(), await freePort()];
  const fleet = await runningFleet(2, 2, { server: { address: `127.0.0.1:${port}`, broker: 'external' } });
  const etc = join(fleet.root, 'etc');
  const here = (text) =>
    text
      .replaceAll('/etc/mosquitto', etc)
      .replace(`listener ${port}`, '$& 127.0.0.1')
      .replace('1883 localhost', `${local} 127.0.0.1`);
  const shell = (text) =>
    execFileSync('sh', ['-ec', here(text).replace(/sudo systemctl.*|sudo | -[og] mosquitto/g, '')], {
      cwd: fleet.root,
    });
  mkdirSync(join(etc, 'conf.d'), { recursive: true });
  const example = join(fleet.root, 'keys/mosquitto/mosquitto.conf');
  writeFileSync(example, here(readFileSync(example, 'utf8')));
  shell(install + keepLocalPort);

  const broker = await startMosquitto(`include_dir ${etc}/conf.d`);
  const heard = [];
  for (const username of [undefined, 'neighbour']) {
    const client = await connectAsync(`mqtt://127.0.0.1:${local}`, { username, reconnectPeriod: 0 });
    onTestFinished(() => void client.end(true));
    await client.on('message', (topic) => heard.push(topic)).subscribeAsync('#');
    await client.publishAsync('home/light', 'on', { qos: 1 });
  }

  await fleet.start(...fleet.all);
  await fleet.linked(fleet.all);
  await fleet.expectRound(1);
  await fleet.refill('--rounds', '2', '--out', 'next');
  await everyoneHasIt(fleet);
  shell(addBatch);
  await broker.reload();
  for (const round of [2, 3]) await fleet.expectRound(round);
  expect(new Set(heard)).toEqual(new Set(['home/light']));

  // Relay c is off until the broker has forgotten all its link keys.
  await fleet.stop('relays/c');
  await fleet.refill('--rounds', '20', '--in', '1', '--out', 'last', '--wait', '0s');
  shell(install.replaceAll('keys/', 'last/').split('\n')[1]);
  await broker.kill();
  await broker.start();
  await fleet.start('relays/c');
  await everyoneHasIt(fleet);
  await fleet.expectRound(4);

  // The relays see nothing of a restart of the server, which must ask them.
  await fleet.stop('server');
  await fleet.start('server');
  await fleet.installed('devices/d6', (await fleet.refill('--rounds', '20', '--out', 'more', '--wait', '10s')).batch);
});
