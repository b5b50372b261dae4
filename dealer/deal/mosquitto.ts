// What an existing Mosquitto broker needs in order to carry the hop between the relays and the server.
import { fetchTopic, type FetchKey } from '../../protocol/parcels/documents.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { MAX_EXTERNAL_PACKET_BYTES } from '../../protocol/wire/messages.js';
import { topic } from '../../protocol/wire/names.js';
import type { RelayKeys, ServerKeys } from '../../protocol/batch/node-keys.js';

/** Mosquitto's own default. */
const MIN_QUEUED_MESSAGES = 1000;

export type BrokerClient = Pick<RelayKeys | ServerKeys, 'role' | 'name' | 'parent'>;

/**
 * The files of OUT/mosquitto, by path. Every line of `psk` and every section of `acl` names its batch,
 * so the files of two batches can be joined end to end while both are in use.
 */
export function mosquittoFiles(manifest: Manifest, batch: string, clients: BrokerClient[]): Record<string, string> {
  const { fleet } = manifest;
  const keys = [`# hushsum link keys, batch ${batch}`];
  const rights = [`# hushsum access rules, batch ${batch}`];
  // A wildcard, so that the server hears a relay that joins in the next batch whichever key it connected with.
  const everyRelay = (direction: 'up' | 'down'): string =>
    topic(fleet.name, 'relay', '', direction).replace('//', '/+/');

  for (const { role, name, parent } of clients) {
    if (parent === null) continue;
    const [write, read] =
      role === 'server'
        ? [everyRelay('down'), everyRelay('up')]
        : [topic(fleet.name, 'relay', name, 'up'), topic(fleet.name, 'relay', name, 'down')];
    keys.push(`${parent.identity}:${parent.psk}`);
    rights.push(`user ${parent.identity}`, `topic write ${write}`, `topic read ${read}`, '');
  }
  return {
    'mosquitto/psk': `${keys.join('\n')}\n`,
    'mosquitto/acl': `${rights.join('\n')}\n`,
    'mosquitto/mosquitto.conf': exampleConfiguration(manifest),
  };
}

/** What `psk` and `acl` gain in a fleet that has a dealer's folder. A fetch key reaches only its own two topics. */
export function fetchKeyLines(fleet: string, relays: { name: string; fetch: FetchKey }[]): Record<string, string> {
  const rights = relays.map(({ name, fetch }) => {
    const [write, read] = (['up', 'down'] as const).map((way) => fetchTopic(topic(fleet, 'relay', name, way)));
    return `user ${fetch.identity}\ntopic write ${write}\ntopic read ${read}\n\n`;
  });
  return {
    'mosquitto/psk': relays.map(({ fetch }) => `${fetch.identity}:${fetch.psk}\n`).join(''),
    'mosquitto/acl': rights.join(''),
  };
}

function exampleConfiguration({ fleet, layout }: Manifest): string {
  const burst = 2 * fleet.relays.length * (chunkCount(layout.symbols) + 1);
  return `# An example for Mosquitto 2. This broker is as trusted as the hushsum server.
# Copy psk and acl to the paths below, readable by Mosquitto's user alone.
# While two batches overlap, join their psk files and their acl files with cat, then send Mosquitto SIGHUP.
per_listener_settings true
max_packet_size ${MAX_EXTERNAL_PACKET_BYTES}
# Room for every relay's sum and answer at once.
max_queued_messages ${MIN_QUEUED_MESSAGES + burst}

# Never give this listener a certificate: a client could then connect without its key.
listener ${fleet.server.address.port}
psk_hint hushsum
psk_file /etc/mosquitto/hushsum/psk
acl_file /etc/mosquitto/hushsum/acl
allow_anonymous false
use_identity_as_username true
# Keeps one client from taking over another's connection.
use_username_as_clientid true
tls_version tlsv1.2
ciphers ECDHE-PSK-CHACHA20-POLY1305
ciphers_tls1.3 TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256
`;
}
