// mqtt.js on TLS-PSK with no hushsum: connects, publishes once, and exits when that is acknowledged.
import { MqttClient } from 'mqtt';
import { connectPsk, type Credential } from '../../platform/mqtt/tls-psk.js';
import type { Address } from '../../protocol/fleet/fleet.js';

const { address, credential, topic, payload } = JSON.parse(process.argv[2]!) as {
  address: Address;
  credential: Credential;
  topic: string;
  payload: string;
};
const client = new MqttClient(() => connectPsk(address, credential), { protocolVersion: 4 });
await new Promise((resolve) => client.once('connect', resolve));
await client.publishAsync(topic, payload, { qos: 1 });
// The broker may answer the goodbye with a reset.
await client.on('error', () => undefined).endAsync();
console.log('Published');
