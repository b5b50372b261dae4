// @ts-check
// Labelled rows, made up or from a CSV file, split into the devices' shards and a held-out set.
import { readFileSync, statSync } from 'node:fs';
import { parse } from 'csv-parse/sync';
import { HushsumError } from 'hushsum/dealer';

/** @typedef {{ features: number[], label: number }} Row */
/** @typedef {{ rows: Row[], classes: number }} Table */
/** @typedef {() => number} Random */

const MAX_FILE_BYTES = 64 * 2 ** 20;
const MIN_ROWS = 100;
const MAX_ROWS = 100_000;
const MAX_FEATURES = 1000;
const MAX_CLASSES = 50;
const HELD_OUT_SHARE = 0.2;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
/** Sums of squares of values below this stay finite. */
const MAX_MAGNITUDE = 1e100;

/**
 * Park and Miller's generator, for data and dropouts. Keys never come from it.
 * @param {number} seed @returns {Random}
 */
export function seeded(seed) {
  let state = (seed % 2147483646) + 1;
  const next = () => (state = (state * 48271) % 2147483647) / 2147483647;
  // A small seed starts with small values.
  for (let skip = 0; skip < 4; skip++) next();
  return next;
}

/** Overlapping Gaussian clouds, one for each class. @param {Random} random @returns {Table} */
export function makeTable(random) {
  const normal = () => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  const centres = Array.from({ length: 5 }, () => Array.from({ length: 20 }, () => 0.6 * normal()));
  const rows = Array.from({ length: 2000 }, (_, index) => {
    const label = index % centres.length;
    return { features: centres[label].map((centre) => centre + normal()), label };
  });
  return { rows, classes: centres.length };
}

/** @param {string} path @returns {{ cells: string[], line: number }[]} */
function readRecords(path) {
  try {
    const file = statSync(path);
    if (!file.isFile() || file.size > MAX_FILE_BYTES) throw new Error('it is not a file of at most 64 MiB');
    const bytes = readFileSync(path);
    const text = new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8').decode(bytes);
    const [firstLine] = text.trimStart().split('\n', 1);
    const delimiter = ['\t', ';'].find((candidate) => firstLine.includes(candidate)) ?? ',';
    /** @type {{ cells: string[], line: number }[]} */
    const records = [];
    parse(text, {
      delimiter,
      record_delimiter: ['\r\n', '\n', '\r'],
      trim: true,
      skip_empty_lines: true,
      to: MAX_ROWS + 2,
      on_record: (cells, { lines }) => void records.push({ cells, line: lines }),
    });
    return records;
  } catch (error) {
    const { code, message } = /** @type {NodeJS.ErrnoException} */ (error);
    const cause = code === 'ENOENT' ? 'it does not exist' : message.replace(/\p{Cc}/gu, ' ').slice(0, 200);
    throw new HushsumError(`Cannot read ${path}: ${cause}. Give a CSV file with the same columns in every row.`);
  }
}

/** NaN unless the cell is a number, with a decimal point or comma. @param {string} cell */
function numberIn(cell) {
  const text = cell.replace(',', '.');
  return NUMBER.test(text) && Math.abs(Number(text)) < MAX_MAGNITUDE ? Number(text) : NaN;
}

/**
 * @param {string} path
 * @param {string} [labelColumn] A name in the header, or a number from 1. The last column by default.
 * @returns {Table}
 */
export function readTable(path, labelColumn) {
  const records = readRecords(path);
  const first = records[0]?.cells ?? [];
  if (first.length < 2 || first.length > MAX_FEATURES + 1) {
    throw new HushsumError(`${path} has ${first.length} columns. Give 1 to ${MAX_FEATURES} features and a label.`);
  }
  const named = labelColumn !== undefined && !/^\d+$/.test(labelColumn);
  const labelAt = named ? first.indexOf(labelColumn) : Number(labelColumn ?? first.length) - 1;
  if (labelAt < 0 || labelAt >= first.length) {
    throw new HushsumError(`${path} has no column ${labelColumn}. Give --label a name or 1 to ${first.length}.`);
  }
  const isWord = (/** @type {string} */ cell) => cell !== '' && Number.isNaN(numberIn(cell));
  const body = named || first.toSpliced(labelAt, 1).some(isWord) ? records.slice(1) : records;

  /** @type {Map<string, number>} */
  const labels = new Map();
  const rows = body.map(({ cells, line }) => {
    const values = cells.map(numberIn);
    const bad = cells.findIndex((cell, column) => (column === labelAt ? cell === '' : Number.isNaN(values[column])));
    if (bad >= 0) {
      const fault = bad === labelAt ? 'has no label' : 'is not a number';
      throw new HushsumError(`${path}:${line} column ${bad + 1} ${fault}. Mend the row, or check --label.`);
    }
    const label = labels.get(cells[labelAt]) ?? labels.size;
    labels.set(cells[labelAt], label);
    return { features: values.toSpliced(labelAt, 1), label };
  });
  if (rows.length < MIN_ROWS || rows.length > MAX_ROWS) {
    const count = rows.length > MAX_ROWS ? 'too many' : rows.length;
    throw new HushsumError(`${path} has ${count} rows. Give ${MIN_ROWS} to ${MAX_ROWS}.`);
  }
  if (labels.size < 2 || labels.size > MAX_CLASSES) {
    throw new HushsumError(
      `Column ${labelAt + 1} of ${path} needs 2 to ${MAX_CLASSES} different labels, and has ${labels.size}. Name the column of classes with --label.`,
    );
  }
  return { rows, classes: labels.size };
}

/** @template T @param {T[]} items @param {(item: T) => number} keyOf */
function sortedBy(items, keyOf) {
  const keyed = items.map((item) => ({ item, key: keyOf(item) }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}

/** Scales every feature by the mean and deviation that it has in `sample`. @param {Row[]} sample */
function standardiser(sample) {
  const scales = sample[0].features.map((_, column) => {
    const mean = sample.reduce((sum, { features }) => sum + features[column], 0) / sample.length;
    const spread = sample.reduce((sum, { features }) => sum + (features[column] - mean) ** 2, 0) / sample.length;
    return { mean, deviation: Math.sqrt(spread) || 1 };
  });
  return (/** @type {Row} */ { features, label }) => ({
    features: features.map((x, column) => (x - scales[column].mean) / scales[column].deviation),
    label,
  });
}

/**
 * As in a real fleet, shards differ in size and lean towards different classes.
 * @param {Table} table @param {number} devices @param {Random} random
 * @returns {{ shards: Row[][], heldOut: Row[] }}
 */
export function split({ rows, classes }, devices, random) {
  const training = sortedBy(rows, random);
  const heldOut = training.splice(0, Math.round(rows.length * HELD_OUT_SHARE));
  const standardise = standardiser(training);
  const leaning = sortedBy(training, ({ label }) => label / classes + random()).map(standardise);
  // The last shard is nearly three times the first.
  const start = (/** @type {number} */ device) =>
    Math.round((leaning.length * device * (device + devices)) / (2 * devices ** 2));
  const shards = Array.from({ length: devices }, (_, device) =>
    sortedBy(leaning.slice(start(device), start(device + 1)), random),
  );
  return { shards, heldOut: heldOut.map(standardise) };
}
