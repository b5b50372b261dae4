// Names, counts and sizes inside a message.
const MAX_QUOTED_CHARACTERS = 60;

/** A user's text inside a message: quoted, short, on one line, and unable to steer a terminal. */
export function quote(text: string, maxLength = MAX_QUOTED_CHARACTERS): string {
  const shown = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return JSON.stringify(shown).replace(
    /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u${(character.codePointAt(0) ?? 0).toString(16).padStart(4, '0')}`,
  );
}

/** `1 relay`, `1,000 relays`. */
export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Commas by hand: loading `Intl` costs a small device several megabytes. */
export function grouped(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** `a, b or c`. */
export function alternatives(words: readonly string[]): string {
  return words.length < 2 ? words.join('') : `${words.slice(0, -1).join(', ')} or ${words.at(-1)}`;
}

/** Two names are the same to a person, and to some file systems, when these are equal. */
export function foldName(name: string): string {
  return name.normalize('NFC').toLowerCase();
}

const NAMES_SHOWN = 5;

/** `a, b, c, d, e and 7 more`. */
export function listNames(names: readonly string[], most = NAMES_SHOWN): string {
  const shown = names.slice(0, most).join(', ');
  return names.length > most ? `${shown} and ${names.length - most} more` : shown;
}

const BYTE_UNITS = ['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'];

/** Three significant digits in decimal units, as disks are sold. */
export function formatBytes(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3));
  let unit = 0;
  while (unit < BYTE_UNITS.length - 1 && rounded >= 1000 ** (unit + 1)) unit++;
  return `${(rounded / 1000 ** unit).toLocaleString('en')} ${BYTE_UNITS[unit]}`;
}
