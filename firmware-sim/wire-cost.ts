// What a link costs at the IP layer, in both directions together. docs/simulation.md says how this was measured, and
// test/firmware-sim/wire-cost.slow.ts holds it against the kernel's counters.

/** TCP's handshake, TLS 1.3's, and MQTT's CONNECT and SUBSCRIBE. */
export const CONNECTION_BYTES = 1600;
/** A ping, its reply and TCP's acknowledgement. */
export const PING_BYTES = 205;
/** MQTT's header and PUBACK, TLS records, and TCP and IP headers. */
const MESSAGE_BYTES = 130;
/** A long message fills segments of an Ethernet frame's size, and every second one is acknowledged. */
const SEGMENT = { payload: 1448, overhead: 80 };

export function messageBytes(payload: number, topicLength: number): number {
  return MESSAGE_BYTES + topicLength + payload + Math.floor(payload / SEGMENT.payload) * SEGMENT.overhead;
}

/** The bytes of all the links on one hop. */
export interface HopUsage {
  messages: number;
  connections: number;
  pings: number;
}
