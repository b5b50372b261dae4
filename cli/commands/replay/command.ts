import { InvalidArgumentError, Option, type Command } from 'commander';
import { DECIMAL_MARKS, TIME_FORMATS } from '../../../firmware-sim/recording/options.js';
import { TAKES, type Take } from '../../../protocol/channels/channel.js';
import { parseDecimal, type Decimal } from '../../../protocol/text/decimal.js';
import type { ReplayFlags } from './run.js';
import { duration, integer } from '../../usage.js';

const MAX_NAMES = 1000;

/** Splits at commas. A name that holds one is written in double quotes. */
function items(text: string): string[] {
  return (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((item) => item.trim().replace(/^"(.*)"$/, '$1')).filter(Boolean);
}

function names(least: number, most: number): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => {
    const all = [...earlier, ...items(text)];
    if (all.length < least || all.length > most) {
      throw new InvalidArgumentError(`Give ${least === most ? least : `${least} to ${most}`} names, split by commas.`);
    }
    if (new Set(all).size < all.length) throw new InvalidArgumentError('Give each name once.');
    return all;
  };
}

/** `a=1,b=2`. One value may name no channel, and is then for all the others. */
function perChannel<Value>(
  text: string,
  read: (value: string) => Value,
  ambiguous: string,
): (Value & { channel?: string })[] {
  const given = (items(text).length > 0 ? items(text) : ['']).map((item) => {
    const split = item.lastIndexOf('=');
    return { ...read(item.slice(split + 1).trim()), ...(split >= 0 && { channel: item.slice(0, split).trim() }) };
  });
  if (given.filter((item) => !('channel' in item)).length > 1) throw new InvalidArgumentError(ambiguous);
  return given;
}

function steps(text: string, earlier: ReplayFlags['step'] = []): { channel?: string; step: Decimal }[] {
  const read = (value: string): { step: Decimal } => {
    const step = parseDecimal(value);
    if (step && step.units > 0n) return { step };
    throw new InvalidArgumentError('Give a step above zero, such as 0.01, or one per channel, as in temp=0.1,co2=10.');
  };
  return [
    ...earlier,
    ...perChannel(text, read, 'Write a step with a decimal point, and name the channel of each further step.'),
  ];
}

function takes(text: string, earlier: ReplayFlags['take'] = []): { channel?: string; take: Take }[] {
  const read = (value: string): { take: Take } => {
    const take = TAKES.find((known) => known === value.toLowerCase());
    if (take) return { take };
    throw new InvalidArgumentError(`Give one of ${TAKES.join(', ')}, or one per channel, as in kwh=sum,temp=mean.`);
  };
  return [...earlier, ...perChannel(text, read, 'Name the channel of each, as in kwh=sum,temp=mean.')];
}

function span(text: string): number {
  const ms = duration(text);
  if (ms === 0) throw new InvalidArgumentError('Give a time longer than zero, such as 15m.');
  return ms;
}

export function register(program: Command): void {
  program
    .command('replay')
    .summary('push a recording through a real fleet on loopback')
    .description(
      'Push a recording through a real server, relays and agents on loopback, one round per time step. ' +
        'Results go to standard output, and what was inferred to standard error.',
    )
    .argument('<files...>', 'CSV or JSON files, gzipped or not, in any order')
    .optionsGroup('Columns, by name or by number from 1:')
    .option('--device <column>', 'the column that names the device (default: each file is one device)')
    .requiredOption('--time <columns>', 'the time column, or its parts, as in year,month,day,hour', names(1, 7))
    .option('--channels <columns>', "the columns to sum (default with --fleet: the fleet's)", names(1, MAX_NAMES))
    .addOption(
      new Option(
        '--wide <channel>',
        'each other column is a device, or a time of day; this names what they hold',
      ).conflicts(['channels', 'long']),
    )
    .option('--skip-devices <names>', 'leave these out, such as a row or column of totals', names(1, MAX_NAMES))
    .optionsGroup('Time steps:')
    .option('--every <duration>', 'put readings into windows of this length', span)
    .option('--take <how>', 'mean (default), latest, sum or increase; or per channel, as in kwh=sum,temp=mean', takes)
    .option('--hold <duration>', 'let a value stand until the next, for up to this long', span)
    .option('--zone <name>', 'the zone of times without one, and of windows, such as Europe/Berlin (default: UTC)')
    .optionsGroup('Fleet:')
    .option('--relays <count>', 'how many relays', integer(2, 100), 3)
    .option('--collusion <count>', 'how many devices may side with a relay or the server', integer(0, 2000), 1)
    .option('--step <step>', 'round to this step: 0.01, or temp=0.1,co2=10 (default: inferred)', steps)
    .option('--no-recovery', "need every device in every round, as the paper's protocol does")
    .addOption(
      new Option('--fleet <file>', 'take relays, devices and channels from a fleet file').conflicts([
        'relays',
        'collusion',
        'step',
      ]),
    )
    .optionsGroup('For a file that leaves a doubt:')
    .addOption(new Option('--time-format <format>', 'the order of dates, or the unit of numbers').choices(TIME_FORMATS))
    .addOption(new Option('--decimal <mark>', 'the decimal mark').choices(DECIMAL_MARKS))
    .option('--encoding <name>', 'the code page, such as windows-1251 or shift_jis')
    .option('--gaps <texts>', 'more texts that mean no value, as in --gaps=-999,error', names(1, MAX_NAMES))
    .option('--long <name,value>', "the columns that hold a channel's name and its value", names(2, 2))
    .addOption(new Option('--device-case <rule>', 'whether Kitchen and kitchen differ').choices(['keep', 'ignore']))
    .option('--pad-rows', 'take the cells that a short row lacks for empty last cells')
    .option('--skip-bad-rows', 'leave out rows that cannot be read, and say how many')
    .optionsGroup('Output:')
    .option('--json', 'print one JSON line a round')
    .addHelpText(
      'after',
      `
Examples:
  hushsum replay stations/*.csv --device station --time year,month,day,hour --channels PM2.5,TEMP
  hushsum replay dust/*.csv --device sensor_id --time timestamp --channels P1,P2 --every 1h --step 0.01 --json
  hushsum replay history.csv --device entity_id --time last_changed --channels state --every 15m --hold 1d
  hushsum replay flats.csv --time timestamp --wide kwh --take increase --every 1d --zone Europe/Berlin`,
    )
    .action(async (files: string[], flags: ReplayFlags) => {
      const { runReplay } = await import('./run.js');
      await runReplay(files, flags);
    });
}
