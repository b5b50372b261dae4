// Reads MQTT packets' lengths from a stream, so that an oversized one is refused at its header.
const PUBLISH = 3;
/** CONNECT and SUBSCRIBE need a few hundred bytes. */
export const MAX_CONTROL_PACKET_BYTES = 1024;
/** The longest topic and the packet id. */
const PUBLISH_HEADER_BYTES = 192;

/** Follows the MQTT packet boundaries in a byte stream, so that a packet is judged by its header before it is buffered. */
export class PacketMeter {
  /** Body bytes of the current packet still to come. */
  private remaining = 0;
  /** The packet whose length is being read, or -1. */
  private type = -1;
  private length = 0;
  private lengthBytes = 0;

  /** Returns how many packets began in `bytes`, or null if one of them is too large. */
  measure(bytes: Uint8Array, maxPayloadBytes: number): number | null {
    let packets = 0;
    for (let at = 0; at < bytes.length;) {
      if (this.remaining > 0) {
        const skipped = Math.min(this.remaining, bytes.length - at);
        this.remaining -= skipped;
        at += skipped;
      } else if (this.type < 0) {
        this.type = bytes[at++]! >> 4;
        this.length = this.lengthBytes = 0;
        packets++;
      } else {
        const byte = bytes[at++]!;
        this.length += (byte & 0x7f) * 128 ** this.lengthBytes++;
        const limit = this.type === PUBLISH ? maxPayloadBytes + PUBLISH_HEADER_BYTES : 0;
        if (this.length > Math.max(limit, MAX_CONTROL_PACKET_BYTES) || this.lengthBytes > 4) return null;
        if (byte < 0x80) [this.remaining, this.type] = [this.length, -1];
      }
    }
    return packets;
  }
}
