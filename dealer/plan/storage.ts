// Sizes on disk, for people.
const UNITS = ['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'];

/** Three significant digits in decimal units, as disks are sold. */
export function formatBytes(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3));
  let unit = 0;
  while (unit < UNITS.length - 1 && rounded >= 1000 ** (unit + 1)) unit++;
  return `${(rounded / 1000 ** unit).toLocaleString('en')} ${UNITS[unit]}`;
}
