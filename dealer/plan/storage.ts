import { keyFileBytes } from '../../platform/keys/key-file.js';

export interface StorageTerms {
  symbols: number;
  rounds: number;
  sourceKeyRate: number;
  relays: number;
  recovery: boolean;
}

/** The exact size of the key files of one device and of one relay. */
export function storageBytes(terms: StorageTerms): { device: number; relay: number } {
  const { symbols, rounds, sourceKeyRate, relays, recovery } = terms;
  const pads = keyFileBytes({ symbols, rounds, rows: 1 });
  const shares = keyFileBytes({ symbols, rounds, rows: sourceKeyRate + relays });
  return { device: pads, relay: recovery ? pads + shares : 0 };
}

const UNITS = ['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'];

/** Three significant digits in decimal units, as disks are sold. */
export function formatBytes(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3));
  let unit = 0;
  while (unit < UNITS.length - 1 && rounded >= 1000 ** (unit + 1)) unit++;
  return `${(rounded / 1000 ** unit).toLocaleString('en')} ${UNITS[unit]}`;
}
