// npm run bench [-- --json] [NAME...]
import { parseArgs } from 'node:util';
import { catchUpRow } from './catch-up-row.js';
import { diskRow } from './disk-rows.js';
import { addRow, floatsRow, numbersRow } from './kernel-rows.js';
import { agentRow, connectionsRow, vectorsRow } from './memory-rows.js';
import { noiseRows } from './noise-row.js';
import { provisionRow } from './provision-row.js';
import { refillRoundRow, refillRow } from './refill-rows.js';
import { resultsRows } from './results-row.js';
import { checksRows, floatsRoundRow, numbersRoundRow } from './round-rows.js';
import type { Row } from './row.js';
import { scaleMemoryRows, socketRows, virtualRows } from './scale-rows.js';
import { wakeRow } from './wake-row.js';

type Measurement = () => Promise<Row | Row[]>;

const USUAL: Record<string, Measurement> = {
  add: addRow,
  'mask-numbers': numbersRow,
  'mask-floats': floatsRow,
  'round-numbers': numbersRoundRow,
  'round-floats': floatsRoundRow,
  provision: provisionRow,
  refill: refillRow,
  noise: noiseRows,
  'relay-connections': connectionsRow,
  'relay-vectors': vectorsRow,
  agent: agentRow,
  results: resultsRows,
  'agent-once': wakeRow,
};
/** These take minutes and gigabytes, or root, so they run only by name. */
const ALL: Record<string, Measurement> = {
  ...USUAL,
  'catch-up': catchUpRow,
  checks: checksRows,
  disk: diskRow,
  'refill-round': refillRoundRow,
  'scale-sockets': socketRows,
  'scale-virtual': virtualRows,
  'scale-memory': scaleMemoryRows,
};

const { values, positionals } = parseArgs({
  options: { json: { type: 'boolean' } },
  allowPositionals: true,
  strict: false,
});
const unknown = [
  ...Object.keys(values).filter((flag) => flag !== 'json'),
  ...positionals.filter((name) => !Object.hasOwn(ALL, name)),
];
if (unknown.length > 0) {
  console.error(`Usage: npm run bench -- [--json] [NAME...]\nNames: ${Object.keys(ALL).join(', ')}`);
  process.exit(2);
}

function line(name: string, ratio: string, target: string, met: string, detail: string): void {
  if (!values.json)
    console.log(`${name.padEnd(54)}${ratio.padStart(7)}${target.padStart(8)}  ${met.padEnd(5)}${detail}`);
}

const rows: Row[] = [];
line('work', 'ratio', 'target', 'met', 'hushsum; baseline');
for (const name of positionals.length > 0 ? positionals : Object.keys(USUAL)) {
  for (const row of [await ALL[name]!()].flat()) {
    rows.push(row);
    line(row.name, String(row.ratio), String(row.target), row.met ? 'yes' : 'NO', row.detail);
  }
}
if (values.json) console.log(JSON.stringify(rows, null, 2));
