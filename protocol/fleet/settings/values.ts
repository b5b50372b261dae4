// Readers for the kinds of value in a fleet file: numbers, switches, durations, names and lists.
import { parseAddress } from '../../wire/address.js';
import { asBoolean } from '../../channels/boolean.js';
import { formatDecimal, parseDecimal } from '../../text/decimal.js';
import { formatDuration, parseDuration } from '../../text/duration.js';
import type { Address } from '../fleet.js';
import { alternatives, grouped } from '../../text/wording.js';
import type { Reader, Setting } from './setting.js';
import { suggest } from './suggestion.js';

const MAX_NAME_LENGTH = 256;
/** Keeps steps, sums and variances far inside the range of a double. */
const MAX_NUMBER_DIGITS = 100;
/** MQTT over TLS. */
export const DEFAULT_PORT = 8883;

/** Control characters, line breaks, half surrogate pairs, and marks that hide or reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\u200b\u202a-\u202e\u2066-\u2069\ufeff]/u;

/** Empty for anything but a scalar, which no reader accepts. */
export function textOf({ tree }: Setting): string {
  return typeof tree.value === 'string' ? tree.value.trim() : '';
}

function digitsOf(setting: Setting): string | undefined {
  const decimal = parseDecimal(textOf(setting).replace(/(?<=\d)_(?=\d)/g, ''));
  return decimal ? formatDecimal(decimal) : undefined;
}

/** The exact digits, in their shortest plain form. */
export const decimal: Reader<string> = (setting) => {
  const digits = digitsOf(setting);
  if (digits === undefined) return setting.refuseValue('Write a number like -40 or 0.25, with a point and no unit.');
  if (digits.length <= MAX_NUMBER_DIGITS) return digits;
  return setting.refuseValue(`Use a number that can be written out in ${MAX_NUMBER_DIGITS} digits.`);
};

export function wholeNumber(min: number, max: number): Reader<number> {
  return (setting) => {
    const digits = digitsOf(setting);
    if (digits !== undefined && !digits.includes('.') && Number(digits) >= min && Number(digits) <= max) {
      return Number(digits);
    }
    return setting.refuseValue(`Use a whole number from ${grouped(min)} to ${grouped(max)}.`);
  };
}

export const flag: Reader<boolean> = (setting) =>
  asBoolean(textOf(setting)) ?? setting.refuseValue('Use true or false.');

export function oneOf<Choice extends string>(choices: readonly Choice[]): Reader<Choice> {
  return (setting) => {
    const text = textOf(setting).toLowerCase();
    if (choices.includes(text as Choice)) return text as Choice;
    const meant = suggest(text, choices);
    return setting.refuseValue(meant ? `Did you mean ${meant}?` : `Use ${alternatives(choices)}.`);
  };
}

export function duration(maxMs: number): Reader<number> {
  return (setting) => {
    const text = textOf(setting);
    if (text === '') return setting.refuseValue('Write a duration like 90s or 5m.');
    const ms = setting.attempt(() => parseDuration(text));
    if (ms === undefined || (ms > 0 && ms <= maxMs)) return ms;
    return setting.refuseValue(`Use a duration from 1ms to ${formatDuration(maxMs)}.`);
  };
}

export const address: Reader<Address> = (setting) => {
  const text = textOf(setting);
  if (text === '')
    return setting.refuseValue('Write it like hub.local:8883, and an IPv6 address in quotes: "[::1]:8883".');
  return setting.attempt(() => parseAddress(text, DEFAULT_PORT));
};

/** Anything printable: `slug` makes a name safe wherever it enters a path, a topic or an identity. */
export const name: Reader<string> = (setting) => {
  const { value } = setting.tree;
  if (typeof value !== 'string' || value.trim() === '') {
    return setting.refuseValue('Write a name, in quotes if it holds #, a colon or brackets.');
  }
  if (setting.tree.cutShort) {
    return setting.refuseValue(
      'The # after it starts a comment. Put the whole name in quotes, or a space after the #.',
    );
  }
  if (value.length > MAX_NAME_LENGTH) return setting.refuseValue(`Shorten it to ${MAX_NAME_LENGTH} characters.`);
  if (UNPRINTABLE.test(value)) return setting.refuseValue('Remove its control characters.');
  if (value !== value.trim()) return setting.refuseValue('Remove the space at its start or end.');
  return value;
};

/** The items of a list, each labelled by `labelOf` its place counted from 1. */
export function items(
  setting: Setting,
  size: { min: number; max: number },
  example: string,
  labelOf: (place: number) => string,
): Setting[] | undefined {
  const { value } = setting.tree;
  if (!Array.isArray(value)) return setting.refuseValue(`Write a list, like ${example}.`);
  if (value.length < size.min || value.length > size.max) {
    return setting.refuseValue(`List from ${size.min} to ${grouped(size.max)}.`);
  }
  return value.map((tree, index) => setting.child(tree, labelOf(index + 1)));
}

/** Reads every setting, so that each bad one is reported. */
export function every<Value>(settings: Setting[] | undefined, read: Reader<Value>): Value[] | undefined {
  const values = settings?.map((setting) => read(setting));
  return values?.every((value) => value !== undefined) ? values : undefined;
}
