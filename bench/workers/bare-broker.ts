// aedes on TLS-PSK with no rules, no limits and no hushsum.
import type { AddressInfo } from 'node:net';
import { createServer } from 'node:tls';
import { Aedes } from 'aedes';
import { PSK_CONTEXT } from '../../platform/mqtt/tls-psk.js';
import { takeJob } from './job.js';

const psks = takeJob<Record<string, string>>();
const broker = await Aedes.createBroker();
const pskCallback = (_: unknown, identity: string): Buffer => Buffer.from(psks[identity]!, 'hex');
const server = createServer({ ...PSK_CONTEXT, pskCallback }, (socket) => broker.handle(socket));
server.listen(0, '127.0.0.1', () => console.log(`Listening on 127.0.0.1:${(server.address() as AddressInfo).port}.`));
