import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { KEY_HEADER_BYTES } from '../../platform/keys/key-file.js';
import { batchContents } from '../../platform/keys/kinds.js';
import { decodeNodeKeys } from '../../protocol/batch/node-keys.js';
import { Hushsum } from '../support/processes.js';
import { expectExact, keysOf, READINGS } from './known-fleet.js';
import { HOPS, LiveFleet } from './live-fleet.js';
import { hugeHeader, RawPeer } from './raw-peer.js';

const OUT_OF_RANGE = 31_415_926;

/** Ways in which bytes get printed. */
function spellings(bytes: Buffer) {
  const start = bytes.subarray(0, 6);
  const hex = start.toString('hex');
  return [hex, hex.replace(/..(?!$)/g, '$& '), start.toString('base64'), start.join(','), start.join(', ')];
}

/** Read before any round has erased them. */
function secretsOf({ dealt }: LiveFleet) {
  const numbers = new Set([...Object.values(READINGS), OUT_OF_RANGE]);
  const texts: string[] = [];
  const nodes = [...dealt.devices.map((name) => ['device', name]), ...['a', 'b', 'c'].map((name) => ['relay', name])];
  for (const [role, name] of nodes as ['device' | 'relay', string][]) {
    const keys = keysOf(dealt, role, name);
    for (const key of role === 'relay' ? [keys.parent.psk, keys.signingKey] : [keys.parent.psk])
      texts.push(...spellings(Buffer.from(key, 'hex')));
    for (const file of batchContents(keys)) {
      const bytes = readFileSync(join(dealt.folder(role, name), file));
      for (let at = KEY_HEADER_BYTES; at + 6 <= bytes.length; at += 4) {
        // Smaller numbers turn up in a log by chance.
        if (bytes.readUInt32LE(at) > 1e6) numbers.add(bytes.readUInt32LE(at));
        texts.push(...spellings(bytes.subarray(at)));
      }
    }
  }
  return (output: string) => [
    ...(output.match(/\d+/g) ?? []).filter((digits) => numbers.has(Number(digits))),
    ...texts.filter((text) => output.includes(text)),
  ];
}

test('no pad, share, other key or reading reaches a log, metric, status, receipt or error', async () => {
  const fleet = await LiveFleet.start();
  const leaksIn = secretsOf(fleet);
  const { psk } = fleet.hop('relay').self;
  expect(leaksIn(`key=${psk} value=${READINGS['a-1']}`)).toHaveLength(2);

  const provoke = async () => {
    for (const { address, self, enter } of HOPS.map((kind) => fleet.hop(kind))) {
      // A misconfigured client puts its key, or its reading, wherever a string fits.
      await RawPeer.dial(address, { identity: self.psk, psk: self.psk }).greet();
      const peer = await enter({ clientId: self.psk, username: self.psk, password: Buffer.from(self.psk) });
      await peer.subscribe(self.psk);
      await peer.publish(`value/${READINGS['c-1']}`, Buffer.from(self.psk));
      await peer.publish(self.up, Buffer.from(JSON.stringify({ value: READINGS['c-1'] })));
      peer.socket.write(hugeHeader(0x32));
      await peer.cutOff();
    }
  };
  expectExact(await fleet.round(provoke));
  const faults = {
    'a-1': () => ({ value: OUT_OF_RANGE }),
    'b-1': () => ({ value: `${OUT_OF_RANGE} kWh` }),
    'c-1': () => JSON.parse(`{"value":${OUT_OF_RANGE},oops`),
  };
  fleet.reading = (device) => faults[device]?.() ?? { value: READINGS[device] };
  expectExact(await fleet.round(), Object.keys(faults));

  await fleet.nodes['a-1'].stop();
  const agent = new Hushsum(['agent', fleet.dealt.folder('device', 'a-1'), '--log-level', 'debug']);
  agent.child.stdin!.end(`{"value":${OUT_OF_RANGE},\n${OUT_OF_RANGE}\n{"value":${OUT_OF_RANGE}}\n`);
  await agent.exited;
  expect(agent.stderr).toMatch(/not JSON[^]*not a JSON object[^]*Value not used/);

  let error;
  try {
    decodeNodeKeys(`{"psk":${psk}}`, 'node.json');
  } catch (thrown) {
    error = thrown;
  }
  expect(error.message).toMatch(/damaged/);

  const outputs = [
    ...fleet.logged,
    agent.stdout + agent.stderr,
    inspect(error),
    inspect([fleet.server.status(), fleet.relays, fleet.nodes], { depth: null }),
    ...(await Promise.all(HOPS.map((kind) => fleet.hop(kind).metrics()))),
  ].join('\n');
  expect(outputs).toMatch(/Refused a subscription[^]*the read function threw/);
  expect(leaksIn(outputs)).toEqual([]);
});
