// mqtt.js on TLS-PSK, connected and subscribed, with no hushsum.
import { MqttClient } from 'mqtt';
import { connectPsk, type Credential } from '../../platform/mqtt/tls-psk.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { takeJob } from './job.js';

const { address, credential, topic } = takeJob<{ address: Address; credential: Credential; topic: string }>();
const client = new MqttClient(() => connectPsk(address, credential), { protocolVersion: 4 });
await client.subscribeAsync(topic, { qos: 1 });
console.log('Connected');
