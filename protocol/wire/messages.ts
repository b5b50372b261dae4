// Every message on the wire: its code, the way it travels, its fields, and its encoding.
import { decodeItems, encodeItems, type Item } from './cbor.js';
import { CHUNK_SYMBOLS } from './chunks.js';

const CHUNK = { chunk: 'uint', symbols: 'bytes' } as const;
const PROGRESS = { next: 'uint' } as const;

/**
 * `toDevice` and `fromDevice` run between a device and its relay, `toRelay` and `fromRelay` between a relay and the server.
 * `toChild` and `fromChild` carry parcels on either hop, and never reach a round's machine.
 */
export type Direction = 'toDevice' | 'fromDevice' | 'toRelay' | 'fromRelay' | 'toChild' | 'fromChild';

/** A `time` is milliseconds since 1970, and travels as six bytes, the most significant first. */
type Kind = 'uint' | 'bytes' | 'time';

type Shape = readonly [code: number, directions: readonly Direction[], fields: Record<string, Kind>];

/** On the wire every message is `[code, batch, round, ...fields]`. docs/protocol.md gives the same in CDDL. */
const SHAPES = {
  open: [1, ['toDevice', 'toRelay'], { remainingMs: 'uint' }],
  report: [2, ['fromDevice'], CHUNK],
  reportProgress: [3, ['toDevice'], PROGRESS],
  verdict: [4, ['toDevice', 'fromRelay'], { verdict: 'uint' }],
  pass: [5, ['fromDevice'], {}],
  askNext: [6, ['fromDevice'], {}],
  next: [7, ['toDevice'], { waitMs: 'uint' }],
  hello: [10, ['toRelay'], { nonce: 'uint' }],
  standing: [11, ['fromRelay'], { nonce: 'uint', highestRound: 'uint', highestRoster: 'uint' }],
  opened: [12, ['fromRelay'], {}],
  sealed: [13, ['fromRelay'], { devices: 'bytes' }],
  sum: [14, ['fromRelay'], CHUNK],
  sumProgress: [15, ['toRelay'], PROGRESS],
  roster: [16, ['toRelay'], { relays: 'bytes', devices: 'bytes' }],
  answered: [17, ['fromRelay'], { digest: 'bytes' }],
  answer: [18, ['fromRelay'], CHUNK],
  answerProgress: [19, ['toRelay'], PROGRESS],
  beat: [20, ['toRelay'], { slot: 'time', closesInMs: 'uint' }],
  fetch: [21, ['toRelay'], {}],
  horizon: [22, ['toRelay'], { start: 'uint', settled: 'uint' }],
  horizonStored: [23, ['fromRelay'], { start: 'uint', highestRoster: 'uint' }],
  askBearings: [24, ['toRelay'], { nonce: 'uint' }],
  bearings: [25, ['fromRelay'], { slot: 'time', nonce: 'uint', start: 'uint', horizon: 'uint', highestRoster: 'uint' }],
  heading: [26, ['fromRelay'], { slot: 'time', count: 'uint', set: 'bytes', signature: 'bytes' }],
  headedRoster: [27, ['toRelay'], { start: 'uint', relays: 'bytes', headings: 'bytes' }],
  // In these six, which docs/parcels.md describes, `round` holds the batch's sequence number.
  parcelAsk: [30, ['fromChild'], { receipt: 'bytes' }],
  parcelOffer: [31, ['toChild'], { size: 'uint' }],
  parcelFetch: [32, ['fromChild'], { item: 'uint', offset: 'uint', length: 'uint' }],
  parcelData: [33, ['toChild'], { item: 'uint', offset: 'uint', bytes: 'bytes' }],
  parcelRefused: [34, ['fromChild'], { item: 'uint', reason: 'uint' }],
  parcelProgress: [35, ['fromChild'], { missing: 'uint', lacking: 'uint', named: 'bytes' }],
  quiet: [40, ['fromRelay'], { count: 'uint', devices: 'bytes' }],
  outlook: [41, ['toRelay'], { failing: 'uint' }],
} as const satisfies Record<string, Shape>;

type Shapes = typeof SHAPES;
type Values<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] extends 'bytes' ? Uint8Array : number };

/** `batch` is 8 bytes on the wire and 16 hex digits here. */
export type Message = {
  [Type in keyof Shapes]: { type: Type; batch: string; round: number } & Values<Shapes[Type][2]>;
}[keyof Shapes];

export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;

/** The messages that travel one way. A machine takes and sends only these, and ends its switch with `unhandled`. */
export type Travelling<Way extends Direction> = MessageOf<
  { [Type in keyof Shapes]: Way extends Shapes[Type][1][number] ? Type : never }[keyof Shapes]
>;

/** What a report or chunk may take beyond 4 bytes a symbol. */
export const MAX_OVERHEAD_BYTES = 24;
/** What an external broker is set to pass at most. A roster of a million devices under 10,000 relays fits. */
export const MAX_EXTERNAL_PACKET_BYTES = 1 << 20;
/** Stands in where a message was too broken to name its batch. */
export const NO_BATCH = '0'.repeat(16);
/** As `next`, tells a sender that nothing more is wanted. */
export const ALL_PARTS = 0xffff_ffff;
/** As `waitMs`, tells a device that the relay does not know when the next round opens. */
export const UNKNOWN_WAIT = 0xffff_ffff;

const BATCH_BYTES = 8;
const TIME_BYTES = 6;
/** What a heading holds beside its set: the slot, the count and the signature. */
const MAX_HEADING_EXTRA_BYTES = 96;
const LAYOUTS = Object.entries(SHAPES).map(([type, [code, directions, fields]]) => ({
  type,
  code,
  directions: new Set<Direction>(directions),
  fields: Object.entries(fields),
}));
const BY_TYPE = new Map(LAYOUTS.map((layout) => [layout.type, layout]));
const BY_CODE = new Map<number, (typeof LAYOUTS)[number]>(LAYOUTS.map((layout) => [layout.code, layout]));

function timeBytes(time: number): Uint8Array {
  const bytes = Buffer.alloc(TIME_BYTES);
  bytes.writeUIntBE(time, 0, TIME_BYTES);
  return bytes;
}

/** Nearly every message is of the same batch as the one before, and converting its id costs as much as the rest. */
let lastBatch = { id: NO_BATCH, bytes: Buffer.alloc(BATCH_BYTES) };

function batchBytes(id: string): Uint8Array {
  if (id !== lastBatch.id) lastBatch = { id, bytes: Buffer.from(id, 'hex') };
  return lastBatch.bytes;
}

function batchId(bytes: Uint8Array): string {
  if (bytes.some((byte, index) => byte !== lastBatch.bytes[index])) {
    const copy = Buffer.from(bytes);
    lastBatch = { id: copy.toString('hex'), bytes: copy };
  }
  return lastBatch.id;
}

export function encodeMessage(message: Message): Uint8Array {
  const { code, fields } = BY_TYPE.get(message.type)!;
  const items: Item[] = [code, batchBytes(message.batch), message.round];
  for (const [name, kind] of fields) {
    const value = (message as unknown as Record<string, Item>)[name]!;
    items.push(kind === 'time' ? timeBytes(value as number) : value);
  }
  return encodeItems(items);
}

/** Null for anything but a well-formed message. Safe on any bytes. Byte fields alias the input. */
export function decodeMessage(bytes: Uint8Array): Message | null {
  const [code, batch, round, ...values] = decodeItems(bytes) ?? [];
  const layout = typeof code === 'number' ? BY_CODE.get(code) : undefined;
  if (!layout || typeof batch !== 'object' || batch.length !== BATCH_BYTES || typeof round !== 'number') return null;
  if (values.length !== layout.fields.length) return null;
  const message: Record<string, Item | string> = {
    type: layout.type,
    batch: batchId(batch),
    round,
  };
  for (const [index, [name, kind]] of layout.fields.entries()) {
    const value = values[index]!;
    if ((typeof value === 'number') !== (kind === 'uint')) return null;
    const isTime = kind === 'time' && typeof value !== 'number';
    if (isTime && value.length !== TIME_BYTES) return null;
    message[name] = isTime ? Buffer.from(value).readUIntBE(0, TIME_BYTES) : value;
  }
  return message as unknown as Message;
}

/** As `decodeMessage`, and null too for a message that does not travel this way. */
export function decodeTravelling<Way extends Direction>(way: Way, bytes: Uint8Array): Travelling<Way> | null {
  const message = decodeMessage(bytes);
  return message && BY_TYPE.get(message.type)!.directions.has(way) ? (message as Travelling<Way>) : null;
}

/** Ends a switch over a message's type, which then does not compile while a type has no case. */
export function unhandled(message: never): never {
  throw new Error(`No case for the message ${(message as Message).type}.`);
}

/** The largest message about vectors of `symbols`, or about sets of `members` devices and relays. */
export function maxMessageBytes(symbols: number, members: number): number {
  return (
    Math.max(4 * Math.min(symbols, CHUNK_SYMBOLS), Math.ceil(members / 8) + MAX_HEADING_EXTRA_BYTES) +
    2 * MAX_OVERHEAD_BYTES
  );
}
