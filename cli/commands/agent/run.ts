// Runs a device on one of its three inputs: a flag, standard input, or the home's broker.
import type { Logger } from '../../../platform/node/log.js';
import type { Reading } from '../../../protocol/channels/index.js';
import type { Device } from '../../../user-agent/agent.js';
import type { SensorMessage } from '../../../user-agent/readings/readings.js';
import type { Receipt } from '../../../user-agent/receipt.js';
import { HushsumError } from '../../../scheme/error.js';
import { createLogger, runUntilStopped, stopSignal, type LogFlags } from '../../node-command.js';
import { UsageError } from '../../usage.js';
import { parseReading, readingLines } from './input.js';
import { Sources, type PerChannel } from './sources.js';
import { VectorFiles } from './vector-files.js';

interface Flags extends LogFlags {
  once?: string;
  mqtt?: string;
  topic?: string[];
  source?: PerChannel;
  scale?: PerChannel;
  timeout?: number;
  json?: boolean;
  connect?: string;
}

const EXIT_CODES: Record<Receipt['status'], number> = { accepted: 0, skipped: 3, late: 4, refused: 5, unconfirmed: 6 };

function describe({ status, round, reason }: Receipt): string {
  return round === null ? `Not reported: ${reason}` : `Round ${round}: ${status}${reason ? ` (${reason})` : ''}`;
}

/** Every key is there each time, which suits a shell script. */
function print({ status, round, code, reason, nextRoundInMs }: Receipt): void {
  const line = { status, round, code: code ?? null, reason: reason ?? null, nextRoundInMs: nextRoundInMs ?? null };
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

function readingOfFlag(text: string): Reading {
  const reading = parseReading(text);
  if (typeof reading === 'string') throw new UsageError(`--once ${reading}`);
  return reading;
}

function localMessage(payload: Reading, sources: Sources): SensorMessage {
  const files = new VectorFiles();
  return (channel) => files.resolve(channel, sources.valueOf(channel, { payload }));
}

/** A reading is used whole or not at all, unless it has to be merged with what earlier runs left. */
function reportOnce(device: Device, reading: Reading, sources: Sources, flags: Flags): Promise<Receipt> {
  const message = localMessage(reading, sources);
  if (device.channels.every(({ take }) => take !== 'sum' && take !== 'increase')) {
    const asGiven = sources.plain && !flags.once?.includes('.npy');
    return device.report(asGiven ? reading : message, { timeoutMs: flags.timeout });
  }
  const receipt = device.observe(message);
  device.endMessages();
  return receipt;
}

/** Resolves with what became of the last line. Lines that hold no channel count only if all are like that. */
async function reportLines(device: Device, sources: Sources, log: Logger): Promise<Receipt | undefined> {
  const badLine: Receipt = { status: 'skipped', round: null, reason: 'the last line of the input was skipped' };
  let last: Promise<Receipt> | undefined;
  let lastTaken: Promise<Receipt> | undefined;
  for await (const line of readingLines(process.stdin)) {
    if (typeof line === 'string') {
      if (line) log.warn(line);
      last = Promise.resolve(badLine);
      continue;
    }
    const outcome = device.observe(localMessage(line, sources));
    // A message of which nothing is taken has its receipt at once. The others share a promise, which would keep every race.
    const early = outcome === lastTaken ? undefined : await Promise.race([outcome, Promise.resolve()]);
    if (early?.code !== 'no-channel' || !last) last = outcome;
    if (!early) lastTaken = outcome;
  }
  log.info('The input has ended. Stopping once any reading that is left has been reported.');
  device.endMessages();
  await lastTaken;
  return last;
}

export async function run(folder: string, flags: Flags): Promise<void> {
  const once = flags.once === undefined ? undefined : readingOfFlag(flags.once);
  if (flags.topic && !flags.mqtt) throw new UsageError('--topic needs a broker. Add --mqtt mqtt://HOST.');
  const mqtt = flags.mqtt ? await import('./home-broker.js') : undefined;
  const broker = mqtt?.homeBroker(flags.mqtt ?? '', flags.topic ?? [], process.env);
  const signal = stopSignal();
  const [log, { startDevice }] = await Promise.all([createLogger(flags), import('../../../user-agent/agent.js')]);
  const sources = new Sources(flags.source, flags.scale, (text) => log.warn(text));

  const onReceipt = (receipt: Receipt): void => {
    if (once) return;
    // Values that no round wanted are routine, and the agent itself warns of those that do not fit.
    log[receipt.status === 'accepted' ? 'info' : receipt.status === 'skipped' ? 'debug' : 'warn'](describe(receipt));
    if (flags.json) print(receipt);
  };
  const device = await startDevice(
    folder,
    { log, connect: flags.connect, onReceipt },
    {
      maxAgeMs: flags.timeout,
      askNext: Boolean(once && flags.json),
      listening: !once,
      originOf: (name) => sources.originOf(name),
    },
  );
  const stopped = runUntilStopped(device, signal);
  let hangUp: (() => void) | undefined;

  async function work(): Promise<void> {
    sources.check(device.channels);
    if (mqtt && broker) {
      hangUp = mqtt.listen(broker, sources, log, (message) => void device.observe(message));
      return stopped;
    }
    const fetched = once && device.fetchParcels(flags.timeout);
    const receipt = await (once ? reportOnce(device, once, sources, flags) : reportLines(device, sources, log));
    // To stop a service is no failure of its last reading.
    if (!receipt || (!once && signal.aborted)) return;
    if (once || receipt.status === 'skipped') log[receipt.status === 'accepted' ? 'info' : 'error'](describe(receipt));
    process.exitCode = EXIT_CODES[receipt.status];
    const reportedAt = performance.now();
    await fetched;
    // The caller sleeps from when this ends, so the time that a parcel took comes off.
    const leftMs =
      receipt.nextRoundInMs && Math.max(0, receipt.nextRoundInMs - Math.floor(performance.now() - reportedAt));
    if (once && flags.json) print({ ...receipt, nextRoundInMs: leftMs });
  }

  // Input may still come while the agent stops. Why it stopped is for `stopped` to say.
  const working = work().catch((error: unknown) => {
    if (once || !(error instanceof HushsumError) || error.code !== 'stopped') throw error;
  });
  try {
    await Promise.race([working, stopped]);
  } finally {
    working.catch(() => undefined);
    hangUp?.();
    void device.stop();
    if (!once && !mqtt) process.stdin.destroy();
    await stopped;
  }
}
