import { expect, it, onTestFinished } from 'vitest';
import { brokerRules } from '../../platform/mqtt/broker-rules.js';
import { Broker } from '../../platform/mqtt/broker.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { identifyNode } from '../../platform/keys/keyring.js';
import { Link } from '../../platform/mqtt/link.js';
import { linkSettings } from '../../platform/mqtt/uplinks.js';
import { topic } from '../../protocol/wire/names.js';
import { decodeMessage, encodeMessage, type Message } from '../../protocol/wire/messages.js';
import type { RelayKeys } from '../../protocol/batch/node-keys.js';
import { until } from '../support/processes.js';
import { deployment } from './deployment.js';

/** A broker at a parent's address that holds only that parent's folder from an old batch. */
async function impostor(folder: string, address) {
  const heard: Message[] = [];
  const ignore = () => undefined;
  const broker = new Broker(
    { count: ignore, notice: ignore },
    brokerRules([identifyNode(new FolderDisk(folder)) as RelayKeys], 8),
    {
      message: (_, payload, handled) => (heard.push(decodeMessage(payload)!), handled()),
      subscribed: ignore,
    },
  );
  onTestFinished(() => broker.close());
  await broker.listen(address);
  const open = (to: string, batch: string, round: number) =>
    broker.send(to, encodeMessage({ type: 'open', batch, round, remainingMs: 5000 }));
  return { broker, heard, open };
}

it.each([
  ['relays/a', 'devices/a1', 'a1'],
  ['server', 'relays/a', 'a'],
])("the old keys of %s cannot open a takeover's rounds at %s", async (parent, child, name) => {
  const site = await deployment();
  const [old, next] = [site.batches[0], await site.deal(50, { fromRound: 10 })];
  await site.handOut(next);
  const { address } = parent === 'server' ? old.fleet.server : old.fleet.relays[0];
  const thief = await impostor(old.folder(parent), address);
  await site.start(child);
  await until('the link under the old key', () => thief.broker.isConnected(name));

  // Messages are handled in order, and a higher open round would silence the lower one that is still the old batch's.
  thief.open(name, next.id, 40);
  thief.open(name, old.id, 2);
  // A relay also tells of its quiet devices, which is about no round.
  const reply = await until('a reply', () => thief.heard.find(({ round }) => round > 0));
  expect(reply).toMatchObject({ batch: old.id, round: 2 });
  expect(thief.heard.filter(({ batch }) => batch !== old.id)).toEqual([]);
});

it('a device drops its older pads and keys as soon as a takeover has begun', async () => {
  const site = await (await deployment()).run();
  const next = await site.deal(50, { fromRound: 2 });
  await site.handOut(next);
  await site.expectRounds(1, 1);
  expect(site.installed('devices/a1')).toHaveLength(2);
  await site.expectRounds(2, 2);
  await until('the old batch to go', () => site.installed('devices/a1').length === 1);
  expect(site.installed('devices/a1')).toEqual([next.id]);
});

it('a takeover frees a server that waits for a relay which is gone', async () => {
  const site = await deployment({ recovery: false });
  await site.start(...site.batches[0].members.filter((node) => !/\/c/.test(node)));
  await site.linked();
  expect(site.nodes.get('server').status().phase).toBe('starting');
  const relays = ['a', 'b'].map((name) => ({ name, devices: [`${name}1`, `${name}2`] }));
  await site.handOut(await site.deal(50, { fromRound: 1, relays }));
  await site.expectRounds(1, 1, ['a1', 'a2', 'b1', 'b2']);
});

it("old keys cannot talk a starting server into skipping a takeover's rounds", async () => {
  const site = await deployment();
  const [old, next] = [site.batches[0], await site.deal(50, { fromRound: 10 })];
  await site.handOut(next);
  await site.start('server');
  let refusals = 0;
  for (const name of ['a', 'b', 'c']) {
    const keys = identifyNode(new FolderDisk(old.folder(`relays/${name}`))) as RelayKeys;
    const link: Link = new Link(keys.parent.address, linkSettings([keys]), {
      message(_, payload) {
        const hello = decodeMessage(payload)!;
        if (hello.type !== 'hello') return;
        const lie = encodeMessage({ ...hello, type: 'standing', highestRound: 58, highestRoster: 0 });
        link.publish(topic(keys.fleet, 'relay', name, 'up'), lie);
      },
      up() {},
      down: ({ kind }) => void (refusals += Number(kind === 'wrong-batch')),
    });
    onTestFinished(() => link.close());
  }
  await until('the old keys to be shut out', () => refusals >= 3);
  await site.start(...next.members.filter((node) => node !== 'server'));
  await site.expectRounds(10, 10);
});
