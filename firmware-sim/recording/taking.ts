// Decides for each channel how a device's rows become one value a round, and says so.
import type { Take } from '../../protocol/channels/channel.js';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { foldColumn } from './columns.js';
import type { Recording } from './load.js';
import type { Say } from './wording.js';

export interface TakingOptions {
  everyMs?: number;
  /** Without a channel, a take is for every number channel that has none of its own. */
  takes?: { channel?: string; take: Take }[];
  holdMs?: number;
}

export interface Taking {
  take: Take;
  holdMs?: number;
  /** The given fleet's channel, if it sets `take` or `hold` and no flag overrides them. Its range then applies too. */
  spec?: ChannelSpec;
}

export function isAmount({ take }: Pick<Taking, 'take'>): boolean {
  return take === 'sum' || take === 'increase';
}

/** By channel: the last setting that names it, or else the last that names none. */
export function byChannel<Setting extends { channel?: string }>(
  flag: string,
  channels: string[],
  settings: Setting[] = [],
): (Setting | undefined)[] {
  const general = settings.findLast(({ channel }) => channel === undefined);
  const chosen = channels.map(() => general);
  for (const setting of settings) {
    const { channel } = setting;
    if (channel === undefined) continue;
    const index = channels.includes(channel)
      ? channels.indexOf(channel)
      : channels.map(foldColumn).indexOf(foldColumn(channel));
    if (index < 0) {
      throw new HushsumError(
        `${flag} names ${quote(channel)}, which is not in --channels. Correct one of them.`,
        'bad-recording',
      );
    }
    chosen[index] = setting;
  }
  return chosen;
}

export function isNumeric(recording: Recording, channel: number): boolean {
  return typeof recording.values[channel]!.find((cell) => cell !== null) === 'object';
}

export function chooseTakings(
  recording: Recording,
  options: TakingOptions,
  specs: readonly ChannelSpec[] | undefined,
  say: Say,
): Taking[] {
  const { everyMs, holdMs } = options;
  const takings = byChannel('--take', recording.channels, options.takes).map((flagged, channel): Taking => {
    const [name, numeric, spec] = [recording.channels[channel]!, isNumeric(recording, channel), specs?.[channel]];
    const alone = flagged?.channel !== undefined || recording.channels.length === 1;
    if (!numeric && flagged && flagged.take !== 'latest' && alone) {
      throw new HushsumError(
        `${quote(name)} holds states, which have no ${flagged.take}. Leave out --take for it.`,
        'bad-recording',
      );
    }
    const own = spec?.take || spec?.holdMs ? (spec.take ?? 'latest') : undefined;
    const chosen = numeric ? (flagged?.take ?? own) : undefined;
    const wanted = chosen ?? (numeric ? 'mean' : 'latest');
    // Without windows a time step is one instant, and has one value.
    const take = wanted === 'mean' && !everyMs ? 'latest' : wanted;
    const held = isAmount({ take }) ? undefined : (holdMs ?? spec?.holdMs);
    const taking = { take, holdMs: held, spec: own === wanted && held === spec?.holdMs ? spec : undefined };
    if (everyMs || held || isAmount(taking)) {
      const others = ' For amounts pass --take sum, and for a counter --take increase.';
      say(`Each device reports for ${quote(name)} ${describe(taking, everyMs)}.${numeric && !chosen ? others : ''}`);
    }
    return taking;
  });
  if (holdMs && takings.every(isAmount)) {
    throw new HushsumError('--hold would count an amount again. Leave it out.', 'bad-recording');
  }
  if (recording.changesOnly && takings.some((taking) => !taking.holdMs && !isAmount(taking))) {
    say(
      'Warning: Home Assistant records only changes, so a short peak weighs as much as a long calm. ' +
        `To let each value stand until the next, pass ${everyMs ? '' : '--every 1h '}--hold 1d.`,
    );
  }
  return takings;
}

function describe({ take, holdMs }: Taking, everyMs: number | undefined): string {
  const held = holdMs && `for up to ${formatDuration(holdMs)}`;
  const where = everyMs ? 'in each window' : 'at each time step';
  switch (take) {
    case 'latest':
      return `its latest value ${where}${held ? `, which stands ${held}` : ''}`;
    case 'mean':
      return `the mean of its values ${where}${held ? `, weighted by how long each stood, ${held}` : ''}`;
    case 'sum':
      return `the sum of its values ${where}`;
    case 'increase':
      return 'how far its counter has risen since its last report. Its first value is only a baseline';
  }
}
