import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { RecordingOptions } from './options.js';
import { listed } from './wording.js';

/** What long layouts call their two columns. `_field` is InfluxDB's. */
const NAME_COLUMNS = ['_field', 'field', 'variable', 'parameter', 'metric', 'channel', 'measurement', 'value_type'];
const VALUE_COLUMNS = ['_value', 'value'];

export interface Row {
  /** Undefined when the file is the device. */
  device: string | undefined;
  time: string[];
  /** By channel; undefined where the row says nothing about one. */
  values: (string | undefined)[];
  /** In a long layout, the series that the row belongs to. */
  series?: string;
}

/** How the cells under one header become rows. */
export interface Columns {
  kind: 'wide' | 'long' | 'Home Assistant';
  timeColumns: number[];
  deviceColumn: number | undefined;
  read(cells: readonly string[]): Row;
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
      header.some((column) => /^-?\d/.test(column)) ? ' If those are readings, add a header line above them.' : '',
      header.some((column) => /[^ -~]/.test(column)) ? ' If those names look garbled, pass --encoding.' : '',
      flag === '--channels' ? ' If one column holds channel names, pass --long NAME_COLUMN,VALUE_COLUMN.' : '',
    ];
    throw new HushsumError(
      `${at} has no column ${quote(name)}. Give ${flag} one of ${columns}.${hints.join('')}`,
      'bad-recording',
    );
  };
  const need = (name: string, flag: string): number => find(name) ?? missing(name, flag);
  const firstOf = (names: string[]): number | undefined => names.map(find).find((column) => column !== undefined);

  const timeColumns = options.time.map((name) => need(name, '--time'));
  const deviceColumn = options.device === undefined ? undefined : (find(options.device) ?? find('tags'));
  const deviceOf = ((): ((cells: readonly string[]) => string | undefined) => {
    if (options.device === undefined) return () => undefined;
    const column = deviceColumn ?? missing(options.device, '--device');
    if (find(options.device) !== undefined) return (cells) => cells[column];
    const tag = foldColumn(options.device);
    return (cells) => tagValue(cells[column]!, tag) ?? missing(options.device!, '--device');
  })();
  const layout = (kind: Columns['kind'], read: (cells: readonly string[]) => Omit<Row, 'time'>): Columns => ({
    kind,
    timeColumns,
    deviceColumn,
    read: (cells) => {
      const { device, values, series } = read(cells);
      return { device, time: timeColumns.map((column) => cells[column]!), values, series };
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
      return layout('long', (cells) => {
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
    return layout('Home Assistant', (cells) => {
      const id = cells[entity]!;
      const [suffix] = suffixes.filter((end) => id.toLowerCase().endsWith(end)).sort((a, b) => b.length - a.length);
      const device =
        deviceColumn === entity && suffix ? id.slice(id.indexOf('.') + 1, -suffix.length) : deviceOf(cells);
      const values = suffixes.map((end) => (end === suffix ? cells[state] : undefined));
      return { device, values, series: suffix?.slice(1) ?? id };
    });
  }

  if (!sparse) options.channels.forEach((name) => need(name, '--channels'));
  return layout('wide', (cells) => ({
    device: deviceOf(cells),
    values: columns.map((column) => (column === undefined ? '' : cells[column])),
  }));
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
