// Finds the columns that the flags name, and turns the cells under them into rows.
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { RecordingOptions } from './options.js';
import { spreadColumns } from './spread.js';
import { listed } from './wording.js';

/** What long layouts call their two columns. `_field` is InfluxDB's. */
const NAME_COLUMNS = ['_field', 'field', 'variable', 'parameter', 'metric', 'channel', 'measurement', 'value_type'];
const VALUE_COLUMNS = ['_value', 'value'];

export interface Row {
  /** Undefined when the file is the device. */
  device: string | undefined;
  time: string[];
  /** The time of day, when the column gives it. */
  clock?: string;
  /** By channel; undefined where the row says nothing about one. */
  values: (string | undefined)[];
  /** In a long layout, the series that the row belongs to. */
  series?: string;
}

/** How the cells under one header become rows. */
export interface Columns {
  /** For people. Undefined for the usual table, with a column per channel. */
  kind?: string;
  header: readonly string[];
  timeColumns: number[];
  deviceColumn: number | undefined;
  /** Where a channel's value is, if that is one column for all rows. */
  valueColumn?: number;
  /** Whether a row is written only when its value changes. */
  changesOnly: boolean;
  read(cells: readonly string[]): Row[];
}

/** Names match whatever their case, spacing or Unicode form. */
export function foldColumn(name: string): string {
  return name
    .normalize('NFKC')
    .replace(/\p{Cf}/gu, '')
    .toLowerCase()
    .replace(/[\s_-]+/g, ' ')
    .trim();
}

/** The columns that a name can mean. An exact match hides the looser ones. */
export function matchingColumns(header: readonly string[], name: string): number[] {
  const where = (same: (column: string) => boolean): number[] =>
    header.flatMap((column, index) => (same(column) ? [index] : []));
  const exact = where((column) => column.trim() === name);
  const folded = foldColumn(name);
  return exact.length > 0 ? exact : where((column) => foldColumn(column) === folded);
}

export function isColumnNumber(name: string): boolean {
  return /^[1-9]\d{0,3}$/.test(name);
}

/** Columns count from 1. Where the header has numbers for names, a number is a name, so that a slip takes no other column. */
export function numberedColumn(header: readonly string[], name: string): number | undefined {
  const counts = isColumnNumber(name) && Number(name) <= header.length && !header.some((cell) => /^\d+$/.test(cell));
  return counts ? Number(name) - 1 : undefined;
}

/** With `sparse`, a channel may lack a column, as it may lack a key in one JSON line. */
export function bindColumns(header: readonly string[], options: RecordingOptions, at: string, sparse = false): Columns {
  const find = (name: string): number | undefined => {
    const [first, second] = matchingColumns(header, name);
    if (second === undefined) return first;
    throw new HushsumError(
      `${at} columns ${first! + 1} and ${second + 1} are both called ${quote(name)}. Rename one.`,
      'bad-recording',
    );
  };
  const missing = (name: string, flag: string): never => {
    const columns = listed(
      header.filter((column) => column !== '').map((name) => quote(name)),
      30,
    );
    const hints = [
      header.some((column) => /^-?\d/.test(column))
        ? ' If those are readings, name every column by its number, from 1.'
        : '',
      header.includes('') ? ' A column without a name goes by its number, from 1.' : '',
      header.some((column) => /[^ -~]/.test(column)) ? ' If those names look garbled, pass --encoding.' : '',
      flag === '--channels' ? ' If one column holds channel names, pass --long NAME_COLUMN,VALUE_COLUMN.' : '',
      flag === '--time' ? '' : ' If each column is a device or a time of day, pass --wide CHANNEL.',
    ];
    throw new HushsumError(
      `${at} has no column ${quote(name)}. Give ${flag} one of ${columns}.${hints.join('')}`,
      'bad-recording',
    );
  };
  const locate = (name: string): number | undefined =>
    find(name) ?? (sparse ? undefined : numberedColumn(header, name));
  const need = (name: string, flag: string): number => locate(name) ?? missing(name, flag);
  const firstOf = (names: string[]): number | undefined => names.map(find).find((column) => column !== undefined);

  const timeColumns = options.time.map((name) => need(name, '--time'));
  const deviceColumn = options.device === undefined ? undefined : (locate(options.device) ?? find('tags'));
  const deviceOf = ((): ((cells: readonly string[]) => string | undefined) => {
    if (options.device === undefined) return () => undefined;
    const column = deviceColumn ?? missing(options.device, '--device');
    if (locate(options.device) !== undefined) return (cells) => cells[column];
    const tag = foldColumn(options.device);
    return (cells) => tagValue(cells[column]!, tag) ?? missing(options.device!, '--device');
  })();
  const changesOnly = ['entity_id', 'last_changed'].every((name) => matchingColumns(header, name).length > 0);
  const basics = { header, timeColumns, deviceColumn, changesOnly };
  if (options.wide !== undefined) return { ...basics, ...spreadColumns(header, { ...basics, deviceOf }, at) };
  const layout = (kind: Columns['kind'], read: (cells: readonly string[]) => Omit<Row, 'time'>): Columns => ({
    ...basics,
    kind,
    read: (cells) => {
      const { device, values, series } = read(cells);
      return [{ device, time: timeColumns.map((column) => cells[column]!), values, series }];
    },
  });

  const columns = options.channels.map(find);
  const folded = options.channels.map(foldColumn);
  const nameColumn = options.long ? need(options.long[0]!, '--long') : firstOf(NAME_COLUMNS);
  const valueColumn = options.long ? need(options.long[1]!, '--long') : firstOf(VALUE_COLUMNS);

  if (nameColumn !== undefined && valueColumn !== undefined && nameColumn !== deviceColumn) {
    const measurement = header.indexOf('_measurement');
    const matchOf = memoise((series) => {
      const names = series.split('\n');
      const forms = [foldColumn(names.at(-1)!), foldColumn(names.join('.'))];
      return folded.map((channel, index) => columns[index] === valueColumn || forms.includes(channel));
    });
    // Asking for the value column itself takes every series, and the caller refuses a mix of them.
    if (options.long || columns.some((column) => column === undefined || column === valueColumn)) {
      return layout('long layout', (cells) => {
        const prefix = [-1, nameColumn, deviceColumn].includes(measurement) ? '' : `${cells[measurement]}\n`;
        const series = prefix + cells[nameColumn]!;
        const values = matchOf(series).map((matches) => (matches ? cells[valueColumn] : undefined));
        return { device: deviceOf(cells), values, series };
      });
    }
  }

  const [entity, state] = [find('entity_id'), find('state')];
  if (entity !== undefined && state !== undefined && columns.every((column) => column === undefined)) {
    // sensor.kitchen_temperature is channel `temperature` of device `kitchen`. The longest suffix wins.
    const suffixes = folded.map((channel) => `_${channel.replaceAll(' ', '_')}`);
    return layout('Home Assistant layout', (cells) => {
      const id = cells[entity]!;
      const [suffix] = suffixes.filter((end) => id.toLowerCase().endsWith(end)).sort((a, b) => b.length - a.length);
      const device =
        deviceColumn === entity && suffix ? id.slice(id.indexOf('.') + 1, -suffix.length) : deviceOf(cells);
      const values = suffixes.map((end) => (end === suffix ? cells[state] : undefined));
      return { device, values, series: suffix?.slice(1) ?? id };
    });
  }

  const located = sparse ? columns : options.channels.map((name) => need(name, '--channels'));
  const plain = layout(undefined, (cells) => ({
    device: deviceOf(cells),
    values: located.map((column) => (column === undefined ? '' : cells[column])),
  }));
  return { ...plain, valueColumn: located[0] };
}

/** InfluxDB 1 exports a series' tags in one cell, as `host=a,room=b`. */
function tagValue(tags: string, foldedName: string): string | undefined {
  for (const [, name, value] of tags.matchAll(/([^,=]+)=((?:\\.|[^,])*)/g)) {
    if (foldColumn(name!) === foldedName) return value!.replace(/\\(.)/g, '$1').trim();
  }
  return undefined;
}

function memoise<T>(compute: (key: string) => T): (key: string) => T {
  const known = new Map<string, T>();
  return (key) => {
    if (!known.has(key)) known.set(key, compute(key));
    return known.get(key)!;
  };
}
