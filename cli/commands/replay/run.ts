// `hushsum replay`: reads the recordings, runs their rounds, and removes the keys however it ends.
import { statSync } from 'node:fs';
import { constants } from 'node:os';
import { MAX_FILE_BYTES } from '../../../firmware-sim/recording/file-text.js';
import { scriptFor, type ReplayOptions, type Script } from '../../../firmware-sim/recording/script.js';
import { replay } from '../../../firmware-sim/replay.js';
import { silentLogger } from '../../../platform/node/log.js';
import { readUserFile } from '../../../platform/storage/read-file.js';
import { TimeZone } from '../../../protocol/text/time-zone.js';
import { counted, grouped } from '../../../protocol/text/wording.js';
import { STOP_SIGNALS } from '../../node-command.js';
import { progressBar } from '../../progress.js';
import { readFleetFile } from '../../read-fleet.js';
import { resultPrinter } from '../../result-table.js';
import { note } from '../../terminal.js';
import { UsageError } from '../../usage.js';

export interface ReplayFlags extends Omit<
  ReplayOptions,
  'channels' | 'everyMs' | 'takes' | 'holdMs' | 'zone' | 'steps' | 'fleet'
> {
  channels?: string[];
  every?: number;
  take?: ReplayOptions['takes'];
  hold?: number;
  zone?: string;
  step?: ReplayOptions['steps'];
  fleet?: string;
  json?: boolean;
}

export async function runReplay(paths: string[], flags: ReplayFlags): Promise<void> {
  const script = prepare(paths, flags);

  // Until now a signal could simply end the process. From here on there are keys to remove first.
  const stop = new AbortController();
  const onSignal = (signal: (typeof STOP_SIGNALS)[number]): void => {
    // Asked twice, or nobody is reading: end now. The keys are removed on exit too.
    if (stop.signal.aborted) process.exit();
    process.exitCode = 128 + constants.signals[signal];
    stop.abort();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  // A closed pipe is passed on as SIGTERM. It is noted first, because `| head` is no failure.
  process.stdout.prependListener('error', () => stop.abort());

  const print = resultPrinter(flags.json ?? false);
  // On a terminal the results themselves show the progress.
  const bar = process.stdout.isTTY ? undefined : progressBar('Replaying');
  const warn = (message: string): void => {
    bar?.finish();
    note(message);
  };
  const tally = { complete: 0, partial: 0, failed: 0 };
  let done = 0;
  try {
    for await (const result of replay(script, { signal: stop.signal, log: { ...silentLogger, warn, error: warn } })) {
      if (stop.signal.aborted) break;
      print(result);
      tally[result.status]++;
      bar?.update(++done, script.times.length);
    }
  } finally {
    bar?.finish();
    for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
  }
  const rounds = counted(script.times.length, 'round');
  const outcomes = Object.entries(tally).map(([status, count]) => `${grouped(count)} ${status}`);
  note(`${stop.signal.aborted ? `Stopped after ${grouped(done)} of ${rounds}` : rounds}: ${outcomes.join(', ')}.`);
  if (tally.failed === script.times.length) process.exitCode = 1;
}

function prepare(paths: string[], flags: ReplayFlags): Script {
  refuseRepeats(paths);
  const fleet = flags.fleet === undefined ? undefined : readFleetFile(flags.fleet);
  const zone = flags.zone === undefined ? undefined : new TimeZone(flags.zone);
  const channels =
    flags.wide === undefined ? (flags.channels ?? fleet?.channels.map(({ name }) => name)) : [flags.wide];
  if (!channels)
    throw new UsageError(
      'Name the columns to sum with --channels, or give a fleet file with --fleet. If each column is a device, pass --wide CHANNEL.',
    );

  const files = paths.map((name) => ({ name, read: () => readUserFile(name, MAX_FILE_BYTES) }));
  const bar = progressBar('Reading');
  try {
    return scriptFor(
      files,
      {
        ...flags,
        channels,
        fleet,
        zone,
        everyMs: flags.every,
        takes: flags.take,
        holdMs: flags.hold,
        steps: flags.step,
      },
      {
        progress: (share) => bar.update(share, 1),
        say(line) {
          bar.finish();
          note(line);
        },
      },
    );
  } finally {
    bar.finish();
  }
}

/** Overlapping wildcards would count a file's rows twice in each mean. */
function refuseRepeats(paths: string[]): void {
  const seen = new Map<string, string>();
  for (const path of paths) {
    let identity = path;
    try {
      const { dev, ino } = statSync(path, { bigint: true });
      if (ino !== 0n) identity = `${dev}:${ino}`;
    } catch {
      // Reading the file reports this, with its cure.
    }
    const earlier = seen.get(identity);
    if (earlier !== undefined) throw new UsageError(`${earlier} and ${path} are the same file. Give it once.`);
    seen.set(identity, path);
  }
}
