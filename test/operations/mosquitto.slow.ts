import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MqttClient } from 'mqtt';
import { describe, expect, it, onTestFinished } from 'vitest';
import { examineNode } from '../../status/report.js';
import { connectPsk } from '../../platform/mqtt/tls-psk.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { topic } from '../../protocol/wire/names.js';
import { startMosquitto } from '../support/mosquitto.js';
import { needs } from '../support/needs.js';
import { freePort, until } from '../support/processes.js';
import { deployment, expectSum, SIX } from './deployment.js';
import { keysIn, withWrongKey } from './wrong-keys.js';

/** A fleet that meets on a real Mosquitto, configured with the dealer's own files. */
async function onMosquitto(input = {}, rounds = 50) {
  const server = { address: `127.0.0.1:${await freePort()}`, broker: 'external' };
  const site = await deployment({ server, ...input }, rounds);
  const dealt = (batch, name) => readFileSync(join(batch.out, 'mosquitto', name), 'utf8');
  const example = dealt(site.batches[0], 'mosquitto.conf')
    .replaceAll('/etc/mosquitto/hushsum', site.root)
    .replace(/^listener \d+/m, '$& 127.0.0.1');
  function admit(...batches) {
    for (const name of ['psk', 'acl']) {
      writeFileSync(join(site.root, name), batches.map((batch) => dealt(batch, name)).join(''), { mode: 0o600 });
    }
  }
  admit(site.batches[0]);
  return { site, broker: { ...(await startMosquitto(example)), admit } };
}

describe.skipIf(!needs('mosquitto'))('on a real Mosquitto', () => {
  it.each([true, false])('sums exactly, across a broker restart within a round (recovery: %s)', async (recovery) => {
    const { site, broker } = await onMosquitto({ recovery });
    await site.run();
    await site.expectRounds(1, 2);
    await site.stop('devices/c2');
    const round = site.round();
    await until('the round to open', () => site.nodes.get('relays/c').status().round === 3);
    await broker.kill();
    await site.start('devices/c2');
    await until('the relay to seal its sum', () => site.nodes.get('relays/c').status().round === null);
    await broker.start();
    expectSum(await round, SIX);
    await site.expectRounds(4, 4);
  });

  it('carries a vector of several chunks', async () => {
    const channels = { model: { type: 'vector', length: 40_000, min: 0, max: 100, step: 1 } };
    const { site } = await onMosquitto({ channels }, 1);
    const model = Array.from({ length: 40_000 }, (_, i) => i % 101);
    site.reading = () => ({ model });
    await site.run();
    const { sum } = (await site.round()).channels.model;
    expect(model.findIndex((value, i) => sum[i] !== 6 * value)).toBe(-1);
  });

  it("lets no relay read another's sum, or write as another relay or as the server", async () => {
    const { site } = await onMosquitto({ deadline: '2s', grace: '1s' });
    const [batch] = site.batches;
    await site.start(...batch.members.filter((node) => !/\/c/.test(node)));
    await site.linked();
    const { keys } = keysIn(site.folder('relays/c'));
    const spy = new MqttClient(() => connectPsk(keys.parent.address, keys.parent), { reconnectPeriod: 0 });
    onTestFinished(() => void spy.end(true));
    await once(spy, 'connect');
    const of = (relay, direction) => topic(keys.fleet, 'relay', relay, direction);
    const heard = [];
    spy.on('message', (name, payload) => heard.push([name, decodeMessage(payload)?.type]));
    await spy.subscribeAsync(['#', '$SYS/#', of('a', 'up'), of('a', 'down')], { qos: 1 });
    const open = encodeMessage({ type: 'open', batch: batch.id, round: 40, remainingMs: 1000 });
    await spy.publishAsync(of('a', 'down'), Buffer.from(open), { qos: 1 });
    await spy.publishAsync(of('a', 'up'), 'forged', { qos: 1 });
    await spy.publishAsync(of('c', 'up'), 'its own', { qos: 1 });

    await site.expectRounds(1, 1, ['a1', 'a2', 'b1', 'b2']);
    await spy.unsubscribeAsync('#');
    expect(heard.map(([, type]) => type)).toContain('open');
    expect(new Set(heard.map(([name]) => name))).toEqual(new Set([of('c', 'down')]));
    expect(site.nodes.get('server').status().counts['malformed-message']).toBe(1);
    expect(site.nodes.get('relays/a').status().counts['round-begun']).toBe(1);
  });

  it("shrugs off one relay's large retained message", async () => {
    const { site } = await onMosquitto();
    const { keys } = keysIn(site.folder('relays/c'));
    const rogue = new MqttClient(() => connectPsk(keys.parent.address, keys.parent), { reconnectPeriod: 0 });
    await once(rogue, 'connect');
    await rogue.publishAsync(topic(keys.fleet, 'relay', 'c', 'up'), Buffer.alloc(250_000), { qos: 1, retain: true });
    await rogue.endAsync();
    await site.run();
    await site.expectRounds(1, 1);
  });

  it('rolls over after a reload, and forgets the old keys after a restart', async () => {
    const { site, broker } = await onMosquitto({}, 2);
    await site.run();
    const [old, next] = [site.batches[0], await site.deal(20)];
    broker.admit(old, next);
    await broker.reload();
    await site.handOut(next);
    await site.expectRounds(1, 4);
    broker.admit(next);
    await broker.kill();
    await broker.start();
    await site.expectRounds(5, 5);
    expect((await examineNode(old.folder('relays/a'))).links).toMatchObject([{ fault: 'wrong-batch' }]);
  });

  it.each(['relays/a', 'server'])('lets status say why %s cannot reach it', async (node) => {
    const { site, broker } = await onMosquitto();
    const faultOf = async (folder) => (await examineNode(folder)).links[0].fault;
    expect(await faultOf(site.folder(node))).toBe(null);
    expect(await faultOf(withWrongKey(site.folder(node)))).toBe('wrong-key');
    expect(await faultOf((await site.deal(5)).folder(node))).toBe('wrong-batch');
    await broker.kill();
    expect(await faultOf(site.folder(node))).toBe('refused');
  });
});
