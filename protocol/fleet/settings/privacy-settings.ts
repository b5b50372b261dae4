// The settings that protect a device over many rounds: private attendance and noise.
import { DAY_MS } from '../../text/duration.js';
import { FLEET_DEFAULTS, type Fleet, type Noise } from '../fleet.js';
import { type Reader, Section, whole } from './setting.js';
import { decimal, duration, oneOf, textOf, wholeNumber } from './values.js';

const MAX_QUIET_MS = 366 * DAY_MS;
const MAX_NOISE_ROUNDS = 100_000_000;
const NOISE_EXAMPLE = '{ epsilon: 1, delta: 1e-6, rounds: 96 }';

type Top = Pick<Section<'attendance' | 'quietAfter' | 'noise'>, 'at' | 'has' | 'optional'>;

function between(least: number, most: number, advice: string): Reader<number> {
  return (setting) => {
    const digits = decimal(setting);
    if (digits === undefined) return undefined;
    return Number(digits) >= least && Number(digits) <= most ? Number(digits) : setting.refuseValue(advice);
  };
}

const epsilon = between(0.001, 1000, 'Use a number from 0.001 to 1000. 1 is usual, and less is more private.');
const delta = between(1e-30, 0.01, 'Use a number from 1e-30 to 0.01, like 1e-6, or leave it out for pure privacy.');

const noise: Reader<Noise> = (setting) => {
  const keys = Section.of(setting, ['epsilon', 'delta', 'rounds'], NOISE_EXAMPLE);
  return (
    keys &&
    whole({
      epsilon: keys.required('epsilon', epsilon, '1'),
      delta: keys.optional<number | null>('delta', delta, null),
      rounds: keys.optional('rounds', wholeNumber(1, MAX_NOISE_ROUNDS), 1),
    })
  );
};

const quietAfter: Reader<number | null> = (setting) =>
  textOf(setting).toLowerCase() === 'never' ? null : duration(MAX_QUIET_MS)(setting);

export function readPrivacy(top: Top): Pick<Fleet, 'attendance' | 'quietAfterMs' | 'noise'> | undefined {
  const privacy = whole({
    attendance: top.optional('attendance', oneOf(['named', 'private']), FLEET_DEFAULTS.attendance),
    quietAfterMs: top.optional('quietAfter', quietAfter, FLEET_DEFAULTS.quietAfterMs),
    noise: top.optional<Noise | null>('noise', noise, FLEET_DEFAULTS.noise),
  });
  if (privacy?.attendance === 'named' && top.has('quietAfter')) {
    return top
      .at('quietAfter')
      .refuse('has no use while every absence is named. Remove it, or add attendance: private.');
  }
  return privacy;
}
