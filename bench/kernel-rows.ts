import { randomBytes } from 'node:crypto';
import { Prio3SumVec } from '@divviup/prio3';
import { bytesOf, CHUNK_SYMBOLS, chunkCount, chunkOf } from '../protocol/wire/chunks.js';
import { uniformFleet } from '../protocol/fleet/fleet-file.js';
import { compileLayout, encodeReading } from '../protocol/channels/layout.js';
import { decodeMessage, encodeMessage, type MessageOf } from '../protocol/wire/messages.js';
import { Accumulator } from '../scheme/kernels/accumulator.js';
import { primeFor } from '../scheme/field/prime-field.js';
import { randomSymbols, systemRandom } from '../scheme/field/random.js';
import { maskReport, type PadReader } from '../user-agent/mask.js';
import { atMost, ms, sideBySide, timed, type Row } from './row.js';
import { workload, type WorkloadName } from './workloads.js';

const DEVICES = 1000;
const keys = { batch: '0123456789abcdef', prime: primeFor(DEVICES) };
/** The largest, so that the header is at its longest. */
const ROUND = 0xffff_fffe;
const RUNS = { warmUps: 20, runs: 101 };

function randomVector(length: number): Uint32Array {
  const symbols = new Uint32Array(length);
  randomSymbols(symbols, keys.prime, systemRandom);
  return symbols;
}

/** The quickest copy there is: into memory that is already there. */
function copyTimer(bytes: Uint8Array): () => Promise<number> {
  const target = new Uint8Array(bytes.length);
  return () => timed(() => target.set(bytes));
}

/** The device's own path from a reading to its messages, with the pad in memory. */
function reporter(name: WorkloadName): { report: () => Uint8Array[]; values: Float32Array } {
  const { channels, reading, values } = workload(name);
  const fleet = uniformFleet({ relays: 4, devices: DEVICES / 4, collusion: 1, channels });
  const layout = compileLayout(fleet.channels, DEVICES, keys.prime);
  const pad = randomVector(layout.symbols);
  const chunks = Array.from({ length: chunkCount(pad.length) }, (_, chunk) => chunkOf(pad, chunk));
  const pads: PadReader = { read: (_, chunk, use) => use(chunks[chunk]!) };
  const symbols = new Uint32Array(layout.symbols);
  return { report: () => maskReport(keys, pads, ROUND, encodeReading(layout, reading, symbols)), values };
}

export async function addRow(): Promise<Row> {
  const report = randomVector(2 ** 20);
  const chunks = Array.from({ length: chunkCount(report.length) }, (_, chunk) => {
    const symbols = bytesOf(chunkOf(report, chunk));
    const received = Uint8Array.from(encodeMessage({ type: 'report', ...keys, round: ROUND, chunk, symbols }));
    return (decodeMessage(received) as MessageOf<'report'>).symbols;
  });
  const sum = new Accumulator(report.length, keys.prime);
  const add = (): void => {
    if (!chunks.every((bytes, chunk) => sum.addBytes(chunk * CHUNK_SYMBOLS, bytes))) throw new Error('out of range');
  };
  const [ours, copy] = await sideBySide(RUNS, () => timed(add), copyTimer(bytesOf(report)));
  return atMost('range-check and add 2^20 symbols', ours / copy, 2.5, `${ms(ours)}; a copy ${ms(copy)}`);
}

export async function numbersRow(): Promise<Row> {
  const REPEATS = 5000;
  const { report, values } = reporter('numbers');
  const prio3 = new Prio3SumVec({ shares: 2, length: values.length, bits: 16, chunkLength: 16 });
  const measurement = Array.from(values);
  const many = (): void => {
    for (let repeat = 0; repeat < REPEATS; repeat++) report();
  };
  const [ours, theirs] = await sideBySide(
    { warmUps: 5, runs: 31 },
    async () => (await timed(many)) / REPEATS,
    () => timed(() => prio3.shard(measurement, randomBytes(prio3.nonceSize), randomBytes(prio3.randSize))),
  );
  const bytes = report()[0]!.length;
  return {
    name: 'encode, mask and frame 16 numbers (times faster)',
    ratio: Math.round(theirs / ours),
    target: 1000,
    met: theirs / ours >= 1000 && bytes <= 92,
    detail: `${(ours * 1000).toFixed(1)} µs and ${bytes} bytes (at most 92); Prio3 ${ms(theirs)}`,
  };
}

/** The messages are new memory, so the baseline is a copy into new memory too. The quicker kind is shown beside it. */
export async function floatsRow(): Promise<Row> {
  const { report, values } = reporter('floats');
  const [ours, copy] = await sideBySide(
    RUNS,
    () => timed(report),
    () => timed(() => values.slice()),
  );
  const [again, inPlace] = await sideBySide(RUNS, () => timed(report), copyTimer(new Uint8Array(values.buffer)));
  const detail = `${ms(ours)}; a new copy ${ms(copy)} (${(again / inPlace).toFixed(1)}× a copy in place, ${ms(inPlace)})`;
  return atMost('encode, mask and frame 1,000,000 floats', ours / copy, 10, detail);
}
