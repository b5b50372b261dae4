// @ts-check
// Weighted federated averaging through hushsum, and then the same training in the clear for comparison.
import { constants } from 'node:os';
import { parseArgs } from 'node:util';
import { HushsumError } from 'hushsum/dealer';
import { makeTable, readTable, seeded, split } from './data.js';
import { DEVICES, withFederation } from './federation.js';
import { accuracy, localUpdate, moved, plainMean } from './model.js';

const USAGE = 'Usage: node train.js [FILE.csv] [--label COLUMN] [--rounds 30] [--seed 1]';
const MAX_ROUNDS = 1000;
const SIT_OUT_CHANCE = 0.2;
/** A round with a silent device lasts until its deadline. */
const SILENCE_EVERY_ROUNDS = 10;

/** @param {string} flag @param {string} text @param {number} max */
function wholeNumber(flag, text, max) {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max) return Number(text);
  throw new HushsumError(`${flag} needs a whole number from 1 to ${max}.`);
}

/** @param {AbortSignal} signal */
async function main(signal) {
  const { values: flags, positionals: files } = parseArgs({
    allowPositionals: true,
    options: {
      label: { type: 'string' },
      rounds: { type: 'string', default: '30' },
      seed: { type: 'string', default: '1' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (flags.help) return console.log(USAGE);
  if (files.length > 1) throw new HushsumError(`Give at most one file. ${USAGE}`);
  const rounds = wholeNumber('--rounds', flags.rounds, MAX_ROUNDS);
  const random = seeded(wholeNumber('--seed', flags.seed, 1e9));
  const table = files.length > 0 ? readTable(files[0], flags.label) : makeTable(random);
  const { shards, heldOut } = split(table, DEVICES.length, random);
  const blank = new Float64Array(table.classes * (heldOut[0].features.length + 1));
  console.error(
    `${table.rows.length - heldOut.length} rows on ${DEVICES.length} devices, ${heldOut.length} held out; ${table.classes} classes, ${blank.length} weights.`,
  );

  /** @param {Float64Array} model @param {string} device */
  const updateOf = (model, device) => localUpdate(model, shards[DEVICES.indexOf(device)]);
  /** Who was counted in each round that succeeded. @type {string[][]} */
  const rosters = [];

  const masked = await withFederation({ length: blank.length, rounds, signal }, async (runRound) => {
    let model = blank;
    for (let round = 1; round <= rounds; round++) {
      const offline = round % SILENCE_EVERY_ROUNDS === 3 ? [DEVICES[Math.floor(random() * DEVICES.length)]] : [];
      const willing = DEVICES.filter(() => random() >= SIT_OUT_CHANCE);
      // Here the model goes back to the devices, in the clear: hushsum carries sums upward only. In this one process it
      // is a variable. A real fleet would fetch it over HTTPS, or from a retained topic on a broker of its own.
      const updates = new Map(willing.map((device) => [device, updateOf(model, device)]));
      const result = await runRound(updates, offline);
      signal.throwIfAborted();

      const mean = /** @type {import('hushsum/server').VectorResult | undefined} */ (result.channels.update)?.mean;
      if (!mean) {
        console.error(`round ${result.round} failed, so the model stays as it is: ${result.reason}`);
        continue;
      }
      model = moved(model, mean);
      rosters.push(DEVICES.filter((device) => !result.absent.includes(device)));
      const absent = result.absent.map((device) => (offline.includes(device) ? `${device} (silent)` : device));
      console.error(
        `round ${result.round}: ${accuracy(model, heldOut).toFixed(2)}%, ${result.devices} devices; absent: ${absent.join(', ') || 'none'}`,
      );
    }
    return model;
  });
  if (rosters.length === 0) throw new HushsumError('No round succeeded. Run more of them with --rounds.');

  let plain = blank;
  for (const roster of rosters) plain = moved(plain, plainMean(roster.map((device) => updateOf(plain, device))));
  const gap = masked.reduce((most, weight, index) => Math.max(most, Math.abs(weight - plain[index])), 0);
  console.log(`held-out accuracy through hushsum: ${accuracy(masked, heldOut).toFixed(2)}%`);
  console.log(`held-out accuracy in the clear:    ${accuracy(plain, heldOut).toFixed(2)}%`);
  console.log(`largest difference in a weight:    ${gap.toExponential(1)}`);
}

const interruption = new AbortController();
for (const name of /** @type {const} */ (['SIGINT', 'SIGTERM'])) {
  process.once(name, () => interruption.abort(128 + constants.signals[name]));
}
await main(interruption.signal).catch((error) => {
  if (interruption.signal.aborted) return void (process.exitCode = interruption.signal.reason);
  if (!(error instanceof HushsumError || error.syscall || error.code?.startsWith('ERR_PARSE_ARGS'))) throw error;
  console.error(error.message);
  process.exitCode = 1;
});
