// Settings that are allowed, but probably do not do what the operator wants.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { listNames, quote } from '../../protocol/text/wording.js';

/** A device that is named after fewer missed rounds than this is named for its everyday absences. */
const QUIET_ROUNDS = 10;

const COUNTER_WORD = /^(total|counter|cumulative|lifetime|odometer|summation|index)$/;
const AMOUNT_WORD = /^(a?energy|consumption|volume|[km]?wh|[mg]j|m3|ft3|l|litres?|liters?|gal)$/;
const RATE_WORD = /^(a?power|current|flow|rate|[km]?w|k?va|k?var|a|h|min|s|quality)$/;
/** An amount that may be this large is seldom one round's. Small units get a hundred times as much. */
const COUNTER_REACH = 1000;
const SMALL_UNIT = /^(wh|l|litres?|liters?)$/;

/** Goes by the words in a channel's name, source and unit, and by how high its range reaches. */
export function counterWarning(spec: ChannelSpec): string | undefined {
  if (spec.type !== 'number' || spec.take === 'increase' || spec.take === 'sum' || Number(spec.min) < 0)
    return undefined;
  const words = [spec.name, spec.source?.at(-1) ?? '', spec.unit ?? '']
    .join(' ')
    .normalize('NFKC')
    .replace(/([a-z]{2})([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^a-z\d]+/);
  const has = (word: RegExp): boolean => words.some((each) => word.test(each));
  if (has(RATE_WORD) || !(has(COUNTER_WORD) || has(AMOUNT_WORD))) return undefined;
  if (Number(spec.max) < COUNTER_REACH * (has(SMALL_UNIT) ? 100 : 1)) return undefined;
  return (
    "This looks like a meter's running total. A sum of such totals drops whenever a device is absent, and the drop " +
    'is that device\'s own reading. If it is one, set "take: increase", with "max" as the most that it rises in a round.'
  );
}

/** What the noise leaves open in a channel. */
export function noiseWarning({ noise }: Fleet, spec: ChannelSpec): string | undefined {
  if (!noise) return undefined;
  const warnings: string[] = [];
  const amount = spec.take === 'sum' || spec.take === 'increase';
  if (!spec.clip && !amount && spec.type !== 'boolean' && spec.type !== 'category') {
    warnings.push(
      'A device whose value is out of range sits the round out, and noise does not hide an absence. Set "clip: true".',
    );
  }
  if (spec.holdMs !== undefined || amount) {
    warnings.push('One event can show in several rounds, held or carried over. Let the noise\'s "rounds" cover them.');
  }
  if (spec.optional && amount) {
    warnings.push(
      'A round whose noisy count is low is withheld, and so is missing from every total. Remove "optional", and have the other devices report 0.',
    );
  }
  return warnings.join(' ') || undefined;
}

/** Without recovery nobody is ever absent from a sum, so there is nothing to compare. */
export function historyWarning(fleet: Fleet): string | null {
  if (!fleet.recovery) return null;
  if (fleet.attendance === 'private') return attendanceGaps(fleet).join(' ') || null;
  return (
    'Each result names who was absent. By comparing rounds with and without a device, whoever has the history of ' +
    'results can estimate that device\'s typical reading. Set "attendance: private" to keep the names from the server.'
  );
}

/** The settings under which the server can follow one device from round to round, although attendance is private. */
function attendanceGaps({ relays, channels, noise, periodMs, quietAfterMs }: Fleet): string[] {
  const gaps: string[] = [];
  const names = (list: { name: string }[]): string => listNames(list.map(({ name }) => quote(name)));
  const lone = relays.filter(({ devices }) => devices.length === 1);
  if (lone.length > 0) {
    gaps.push(
      `A relay with one device shows by its count when that one is absent. Give more devices to ${names(lone)}.`,
    );
  }
  if (periodMs !== null && quietAfterMs !== null && quietAfterMs < QUIET_ROUNDS * periodMs) {
    gaps.push(
      `A device is named once it has been quiet for ${formatDuration(quietAfterMs)}, which is under ${QUIET_ROUNDS} rounds, so short absences show. Set "quietAfter" to never, or to ${formatDuration(QUIET_ROUNDS * periodMs)} or more.`,
    );
  }
  const optional = channels.filter((spec) => spec.optional);
  if (optional.length > 0 && !noise) {
    gaps.push(
      `If only one device has a value for an optional channel, its count shows when that one is absent. Keep ${names(optional)} only if many do.`,
    );
  }
  return gaps;
}
