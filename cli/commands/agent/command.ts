// The flags and help of `hushsum agent`.
import { Option, type Command } from 'commander';
import { addLogOptions, addressOption } from '../../node-command.js';
import { duration } from '../../usage.js';
import { run } from './run.js';
import { scaleFlag, sourceFlag } from './sources.js';

const HELP = `
Examples:
  my-sensor | hushsum agent keys/devices/kitchen
  hushsum agent keys/devices/kitchen --once '{"temp":21.5}'
  hushsum agent keys/devices/kitchen --mqtt mqtt://localhost --topic tele/plug/SENSOR --source energy=ENERGY.Total

Each line of standard input is one message, as a JSON object. Messages are merged channel by channel, and each round
gets one value. When the input ends, the agent reports what it still holds and exits. In place of a vector's list of
values, a line or --once can name a NumPy file: {"model":"weights.npy"}.

With --mqtt, set HUSHSUM_MQTT_USERNAME and HUSHSUM_MQTT_PASSWORD if the broker needs them. See docs/meters.md.

Exit codes, for --once or for the last line of input:
  0 accepted   3 not sent (no round in time, no pads left, or the reading does not fit)
  1 error      4 late   5 refused
  2 bad usage  6 sent, but no verdict came`;

export function register(program: Command): void {
  const option = (flags: string, description: string): Option => {
    const made = new Option(flags, description);
    return made.env(`HUSHSUM_${made.name().toUpperCase()}`);
  };
  const command = program
    .command('agent')
    .summary('run a device: mask readings and report them')
    .description("Run a device's agent: mask each reading with a one-time pad, and report it to the relay.")
    .argument('<dir>', 'the device\'s folder from "hushsum provision"')
    .option('--once <json>', 'report this one reading, then exit')
    .addOption(
      option('--mqtt <url>', "read from the home's MQTT broker, and not from standard input").conflicts('once'),
    )
    .addOption(
      option('--topic <filter>', 'what to subscribe to there; may be repeated').argParser(
        (filter, known: string[] = []) => [...known, filter],
      ),
    )
    .addOption(
      option('--source <channel=where>', "where this meter puts a channel's value; may be repeated").argParser(
        sourceFlag,
      ),
    )
    .addOption(
      option('--scale <channel=factor>', "what to multiply a channel's values by; may be repeated").argParser(
        scaleFlag,
      ),
    )
    .option(
      '--timeout <duration>',
      'how long a reading may wait for a round (default: a period plus a deadline)',
      duration,
    )
    .option('--json', 'print each receipt as a line of JSON; with --once it says when the next round opens')
    .addOption(addressOption('connect', 'where the relay is (default: from the keys)'))
    .addHelpText('after', HELP)
    .action(run);
  addLogOptions(command);
}
