// `hushsum audit DIR`: every check of a dealt batch, and its wording.
import { join } from 'node:path';
import { readUserFile } from '../../platform/storage/read-file.js';
import { clusterSizes, deviceCount } from '../../protocol/fleet/fleet.js';
import { decodeManifest, MAX_MANIFEST_BYTES, type Manifest } from '../../protocol/batch/manifest.js';
import { counted, grouped } from '../../protocol/text/wording.js';
import { certificateFault } from '../../scheme/audit/certificate.js';
import { HushsumError } from '../../scheme/error.js';
import { systemRandom } from '../../scheme/field/random.js';
import { auditBudget } from './budget.js';
import type { Check } from './check.js';
import { auditNodeFiles } from './nodes.js';
import { windowAuditor, type Relation } from './pads.js';
import { auditRank, rankColumns } from './rank.js';
import { BatchReader, ReadAheadDisk, SPENT } from './reader.js';
import { describeCertificate } from '../plan/certificate.js';

export interface BatchAudit {
  /** No check failed. */
  sound: boolean;
  batch: string;
  fleet: string;
  firstRound: number;
  rounds: number;
  /** Rounds that some node has erased. Their pads cannot be checked against each other. */
  spentRounds: number;
  checks: Check[];
}

export interface BatchAuditOptions {
  onProgress?: (done: number, total: number) => void;
  /** @internal */
  windowSymbols?: number;
}

/** The audit holds about twenty arrays of this many symbols, however long the batch is. */
const WINDOW_SYMBOLS = 1 << 18;

type Wording = [relation: Relation, name: string, holds: string, fails: string];

const PAD_RELATIONS: Wording[] = [
  ['cancel', 'pads cancel', "the devices' pads sum to zero", "the devices' pads do not sum to zero"],
  [
    'span',
    'span',
    "the pads lie in the span of the design's matrix",
    "the pads lie outside the span of the design's matrix",
  ],
];
const SHARE_RELATIONS: Wording[] = [
  [
    'polynomial',
    'shares agree',
    "the relays' shares lie on one polynomial",
    "the relays' shares do not lie on one polynomial",
  ],
  [
    'degree',
    'threshold',
    'that polynomial has its full degree',
    'fewer relays than the threshold could rebuild the pads',
  ],
  ['devicePads', 'device pads', "the shares give the devices' pads", "the shares do not give the devices' pads"],
  ['relayPads', 'relay pads', "the shares give each relay's own pad", "the shares do not give each relay's own pad"],
];

/** Checks the folder that the dealer wrote. It changes nothing, and throws only when there is no manifest to go by. */
export function auditBatch(folder: string, options: BatchAuditOptions = {}): BatchAudit {
  const disk = new ReadAheadDisk(folder);
  if (!disk.exists('manifest.json')) {
    throw new HushsumError(
      `${folder} has no manifest.json. Give the whole folder that "hushsum provision" wrote; one node's folder cannot be audited alone.`,
      'wrong-folder',
    );
  }
  const path = join(folder, 'manifest.json');
  const { manifest, batch } = decodeManifest(readUserFile(path, MAX_MANIFEST_BYTES).toString(), path);
  const { fleet, design, prime, firstRound, rounds } = manifest;

  const shape = { clusters: clusterSizes(fleet), collusion: fleet.collusion };
  const fault = certificateFault(shape, design, prime, fleet.recovery);
  const detail =
    fault ?? `${design.name} keys at rate ${grouped(design.sourceKeyRate)}, ${describeCertificate(design)}`;
  const certificate: Check = { name: 'certificate', status: fault === null ? 'pass' : 'fail', detail };
  const nodes = auditNodeFiles(disk, manifest, batch);
  const keys =
    fault === null
      ? auditKeyFiles(new BatchReader(disk, manifest, batch), manifest, options)
      : { spentRounds: 0, checks: [skipped('key files', 'there is no sound design to check them against')] };

  const budget = auditBudget(manifest);
  const checks = [certificate, ...(budget ? [budget] : []), nodes, ...keys.checks];
  const sound = checks.every(({ status }) => status !== 'fail');
  return { sound, batch, fleet: fleet.name, firstRound, rounds, spentRounds: keys.spentRounds, checks };
}

function skipped(name: string, detail: string): Check {
  return { name, status: 'skipped', detail };
}

function auditKeyFiles(
  reader: BatchReader,
  manifest: Manifest,
  { onProgress, windowSymbols = WINDOW_SYMBOLS }: BatchAuditOptions,
): Pick<BatchAudit, 'spentRounds' | 'checks'> {
  const { fleet, design, layout, firstRound, rounds } = manifest;
  const B = design.extensionDegree;
  const symbols = rounds * layout.symbols;
  const step = Math.ceil(windowSymbols / B) * B;
  const holders = deviceCount(fleet) + (fleet.recovery ? fleet.relays.length : 0);
  const roundAt = (position: number): number => firstRound + Math.floor(position / layout.symbols);

  const auditor = windowAuditor(reader, manifest, systemRandom);
  const failedIn = new Map<Relation, number>();
  let columns: number[] = [];
  let [done, clean, cleanElements, spentRounds, lastSpent] = [0, 0, 0, 0, 0];
  for (let start = 0; start < symbols; start += step) {
    const length = Math.min(step, symbols - start);
    const window = { start, length, flags: new Uint8Array(length) };
    for (const [relation, at] of auditor.audit(window, () => onProgress?.((done += length), holders * symbols))) {
      if (!failedIn.has(relation)) failedIn.set(relation, roundAt(start + at));
    }
    let run = 0;
    window.flags.forEach((flag, j) => {
      run = flag === 0 ? run + 1 : 0;
      if (flag === 0) clean++;
      if (run >= B && (j + 1) % B === 0) cleanElements++;
      if (flag & SPENT && roundAt(start + j) > lastSpent)
        [spentRounds, lastSpent] = [spentRounds + 1, roundAt(start + j)];
    });
    const usable = rankColumns(manifest, window);
    if (usable.length > columns.length) columns = usable;
  }

  // Without recovery, noise is what keeps the pads from cancelling, and its own check covers their sum.
  const ofPads = PAD_RELATIONS.filter(([relation]) => relation !== 'cancel' || fleet.recovery || !layout.noise);
  const relations = [...ofPads, ...(fleet.recovery ? SHARE_RELATIONS : [])];
  const relationChecks = relations.map(([relation, name, holds, fails]): Check => {
    const round = failedIn.get(relation);
    if (round !== undefined) return { name, status: 'fail', detail: `${fails}, first in round ${round}` };
    const covered = relation === 'span' ? cleanElements * B : clean;
    if (covered === 0) return skipped(name, 'too few symbols are unspent and readable in every file');
    if (covered === symbols) return { name, status: 'pass', detail: holds };
    const rest =
      covered < clean ? 'the rest do not fill an unspent element of the field' : 'the rest are spent or unreadable';
    return {
      name,
      status: 'partial',
      detail: `${holds} in ${grouped(covered)} of ${counted(symbols, 'symbol')}; ${rest}`,
    };
  });
  const rank = auditRank(reader, manifest, columns);
  const files = counted(reader.readRemaining(step), 'key file');
  const checksums = reader.faults.check(
    'checksums',
    `every ${spentRounds > 0 ? 'unspent ' : ''}block of ${files} matches`,
  );
  return { spentRounds, checks: [checksums, ...relationChecks, ...auditor.finish(), rank] };
}
