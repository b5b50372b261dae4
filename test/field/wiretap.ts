import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { generate, parser } from 'mqtt-packet';
import { onTestFinished } from 'vitest';
import { connectPsk, createPskServer } from '../../platform/mqtt/tls-psk.js';
import { decodeMessage, type Message } from '../../protocol/wire/messages.js';
import type { ParentLink } from '../../protocol/batch/node-keys.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';

/** What has crossed the links, across all restarts. */
export class Transcript {
  /** Under each heading, such as `report a-1 7`, the protocol allows only one thing ever to be said. */
  readonly said = new Map<string, Set<string>>();
  /** By `device round`. */
  readonly accepted = new Map<string, { device: string; round: number }>();
  readonly repeats = { report: 0, heading: 0, sum: 0, headedRoster: 0, answer: 0 };

  note(child: string, message: Message) {
    const { type, round } = message;
    if (type === 'verdict' && verdictOf(message.verdict) === 'accepted') {
      this.accepted.set(`${child} ${round}`, { device: child, round });
    } else if (type in this.repeats) {
      const heading = type === 'headedRoster' ? `roster ${round}` : `${type} ${child} ${round}`;
      const content = Buffer.concat(Object.values(message).filter((field) => field instanceof Uint8Array));
      if (this.said.has(heading)) this.repeats[type]++;
      this.said.set(heading, (this.said.get(heading) ?? new Set<string>()).add(content.toString('hex')));
    }
  }
}

/**
 * Stands between one child and its parent, holding their link key, and outlives both. It shows `see` every message
 * in either direction; one for which `see` returns false is overheard but never arrives. Resolves with its address.
 */
export async function wiretap(link: ParentLink, see: (message: Message) => boolean) {
  const sockets = new Set<Duplex>();
  function forward(from: Duplex, to: Duplex) {
    sockets.add(from);
    const packets = parser().on('packet', (packet) => {
      if (packet.cmd !== 'publish' || see(decodeMessage(packet.payload as Buffer)!)) to.write(generate(packet));
      else from.destroy();
    });
    from.on('data', (bytes) => packets.parse(bytes)).on('error', () => undefined);
    from.on('close', () => to.end(() => to.destroy()));
  }
  const server = createPskServer(
    () => link.psk,
    (child) => {
      const parent = connectPsk(link.address, link);
      forward(child, parent);
      forward(parent, child);
    },
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}
