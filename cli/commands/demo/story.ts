// `demo`: four rounds of a small fleet, told as a story.
import { randomInt } from 'node:crypto';
import { startLocalFleet } from '../../../firmware-sim/local-fleet.js';
import { defineFleet } from '../../../protocol/fleet/fleet-file.js';
import { decodeMessage } from '../../../protocol/wire/messages.js';
import type { RoundResult } from '../../../protocol/results/result.js';
import { HushsumError } from '../../../scheme/error.js';
import { stopSignal } from '../../node-command.js';

interface Scene {
  title: string;
  silent?: string[];
  /** Switched off before the round. */
  relayLost?: string;
}

const STREETS = ['elm', 'oak', 'pine'];
const HOMES_PER_STREET = 4;
const WATCHED = { home: 'elm-1', street: 'elm' };

const SCENES: Scene[] = [
  { title: 'every meter reports' },
  { title: 'elm-1 reads the same again, under a fresh pad' },
  { title: 'two meters stay silent', silent: ['elm-3', 'oak-2'] },
  { title: 'the relay on pine loses power', relayLost: 'pine' },
];

function say(label: string, text: string): void {
  process.stdout.write(`  ${label.padEnd(22)}${text}\n`);
}

/** Prints the round, and returns false if the server's sum is not the true one. */
function compare(result: RoundResult, watts: Map<string, number>): boolean {
  const { power } = result.channels;
  if (!power || !('sum' in power)) {
    say('the server learned', `nothing: ${result.reason}`);
    return true;
  }
  const truth = [...watts].reduce((sum, [home, value]) => (result.absent.includes(home) ? sum : sum + value), 0);
  const absent = result.absent.length > 0 ? ` (absent: ${result.absent.join(', ')})` : '';
  say('the server learned', `${String(power.sum)} W from ${result.devices} of ${result.expected} meters${absent}`);
  say('their true total', `${truth} W: ${power.sum === truth ? 'equal' : 'DIFFERENT'}`);
  return power.sum === truth;
}

export async function tellDemo(recovery: boolean): Promise<void> {
  const signal = stopSignal();
  const fleet = defineFleet({
    name: 'demo',
    collusion: 2,
    recovery,
    deadline: '1.5s',
    grace: '1s',
    relays: STREETS.map((name) => ({ name, devices: HOMES_PER_STREET })),
    channels: { power: { type: 'number', min: 0, max: 10_000, step: 1 } },
  });
  const homes = fleet.relays.flatMap(({ devices }) => devices);
  process.stdout.write(
    `${homes.length} smart meters report their power through ${STREETS.length} relays, over MQTT and TLS on this machine.\n` +
      'Each adds a one-time pad to its reading, and the pads come off only in the total.\n',
  );

  let seen: number | undefined;
  const tap = (device: string, bytes: Uint8Array): void => {
    const message = decodeMessage(bytes);
    if (device === WATCHED.home && message?.type === 'report') seen = Buffer.from(message.symbols).readUInt32LE(0);
  };
  const local = await startLocalFleet(fleet, { rounds: SCENES.length, tap });
  const steady = randomInt(200, 3000);
  let finished = 0;
  try {
    for (const [index, { title, silent = [], relayLost }] of SCENES.entries()) {
      if (signal.aborted) return;
      if (relayLost) await local.stopRelay(relayLost);
      const reading = (home: string): number => (home === WATCHED.home && index < 2 ? steady : randomInt(200, 3000));
      const watts = new Map(homes.map((home) => [home, reading(home)]));
      process.stdout.write(`\nRound ${index + 1}: ${title}\n`);
      seen = undefined;
      const result = await local.runRound((home) => (silent.includes(home) ? undefined : { power: watts.get(home) }));
      say(`meter ${WATCHED.home} read`, `${watts.get(WATCHED.home)} W`);
      say(`relay ${WATCHED.street} saw`, String(seen ?? 'nothing in time'));
      if (!compare(result, watts))
        throw new HushsumError('The sum is wrong. That is a bug in hushsum; please report it.', 'other');
      if (result.status !== 'failed') finished++;
    }
  } finally {
    await local.stop();
  }
  process.stdout.write(
    `\n${finished} of ${SCENES.length} rounds finished, each with an exact sum, and no reading left its meter unmasked.\n` +
      'Next: "hushsum demo --serve" shows the dashboard, and "hushsum init" starts your own fleet.\n',
  );
}
