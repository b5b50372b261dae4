// Guards to cut out of the built code, each with a scenario and the rules that must then break.
import { buildWithout } from '../support/cut-guard.js';

const SKIP_SYNC = [/this\.host\.whenDurable\(/g, '((call) => call())('];
const COUNTER = { used: { type: 'number', min: 0, max: 5, step: 0.001, take: 'increase' } };

export const SCENARIOS = {
  calm: { rounds: 3, text: 'sync: 10ms' },
  crashes: { rounds: 20, text: '{ crash: 0.6, aim: 1, downtime: [10ms, 100ms], sync: 2s, loss: 0.4 }' },
  duplicates: { rounds: 5, text: '{ duplicate: 0.5, dropout: 0.2, loss: 0.2 }' },
  'slow disks': { rounds: 20, text: '{ crash: 1, downtime: 10ms, sync: 8s }' },
  forged: { rounds: 20, text: '{ delay: 200ms, events: [{ fault: second-roster, from: 1, to: 20 }] }' },
  sleeper: { rounds: 3, fleet: { recovery: false }, text: 'events: [{ fault: sleep, devices: r1-1, from: 1, to: 3 }]' },
  restored: { rounds: 8, text: 'events: [{ fault: restore, copy: 2, from: 5, after: 30s }]' },
  'asleep at a refill': {
    rounds: 14,
    fleet: { deadline: '1s' },
    text: '{ pushing: 1, batchRounds: 5, events: [{ fault: sleep, devices: r1-1, from: 5, to: 6 }] }',
    refills: (fleet) => [{ fleet: { ...fleet, channels: [{ ...fleet.channels[0], name: 'renamed' }] } }],
  },
  paused: {
    rounds: 5,
    text: '{ pushing: 1, events: [{ fault: pause, devices: r1-1, from: 2, after: 50s, for: 75s }] }',
  },
  passing: { rounds: 75, text: '{ batchRounds: 5, events: [{ fault: no-reading, devices: r1-1, from: 1, to: 75 }] }' },
  meters: { rounds: 20, fleet: { channels: COUNTER }, text: '{ crash: 0.5, aim: 0.5, kills: 0.5, loss: 0.2 }' },
  'restarted relay': {
    rounds: 4,
    text: 'events: [{ fault: sleep, devices: r1-1, from: 2 }, { fault: down, relays: r1, from: 2, after: 2s, for: 45s }]',
  },
  'broken firmware': { rounds: 3, text: 'events: [{ fault: broken-firmware, devices: r1-1, from: 1, to: 3 }]' },
  padded: {
    rounds: 3,
    text: 'events: [{ fault: padded-roster, from: 1, to: 3 }, { fault: sleep, devices: [r1-1, r2-1], from: 1, to: 3 }]',
  },
  quiet: {
    rounds: 3,
    fleet: { attendance: 'private' },
    text: 'events: [{ fault: sleep, devices: r1-1, from: 1, to: 3 }]',
  },
  private: { rounds: 3, fleet: { attendance: 'private' }, text: 'sync: 10ms' },
  noisy: { rounds: 70, fleet: { noise: { epsilon: 1 } }, text: 'sync: 10ms' },
  aligned: { rounds: 3, fleet: { align: true }, text: 'sync: 10ms' },
  'restored on the clock': {
    rounds: 12,
    fleet: { align: true },
    text: `events: [{ fault: restore, copy: 2, from: 6, after: 30s }, { fault: partition, relays: r3, from: 4, to: 5 }]`,
  },
  'clock set back': {
    rounds: 12,
    fleet: { align: true },
    text: `events: [{ fault: partition, relays: r3, from: 2, to: 4 }, { fault: clock-step, by: -1h, from: 2, after: 30s }]`,
  },
  parcels: { rounds: 8, text: '{ parcels: true, batchRounds: 5 }' },
  'replaced relay': { rounds: 8, text: '{ parcels: true, events: [{ fault: replace, relays: r1, from: 2 }] }' },
  'stray zero': {
    rounds: 8,
    fleet: { channels: COUNTER },
    text: 'events: [{ fault: meter-zero, devices: r1-1, from: 3, to: 4 }, { fault: meter-reset, devices: r2-1, from: 3 }]',
  },
};

/** The rules that a scenario breaks. */
export async function broken(scenario, ...cuts) {
  const { load } = buildWithout(...cuts);
  const { uniformFleet } = load('protocol/fleet/fleet-file.js');
  const { rounds, text, fleet: settings, refills } = SCENARIOS[scenario];
  const fleet = uniformFleet({ relays: 3, devices: 2, collusion: 1, ...settings });
  const conditions = {
    ...load('firmware-sim/scenario.js').parseScenario(text, scenario, fleet),
    refills: refills?.(fleet),
  };
  const { findings, summary } = await load('firmware-sim/virtual/run.js').simulate({
    fleet,
    rounds,
    seed: 1,
    conditions,
  });
  return [...new Set(findings.map(({ rule }) => rule)), ...(summary.stalled ? ['stalled'] : [])];
}

// prettier-ignore
export const GUARDS = [
  ['the one-roster rule', 'forged', ['one-roster'], ['relay/', /if \(known\?\.answered\)/, 'if (false)'],
    ['relay/store/round-record.js', /invariant\(!/g, 'void (']],
  ["a device's sync", 'crashes', ['durable-before-sent', 'one-value-per-pad'], ['user-agent/', ...SKIP_SYNC]],
  ["a relay's sync before a verdict", 'crashes', ['durable-before-sent', 'accepted-once'], ['relay/cluster.js', ...SKIP_SYNC]],
  ["a relay's sync before a sum", 'calm', ['durable-before-sent'], ['relay/releases.js', ...SKIP_SYNC]],
  ["the server's sync before a roster", 'calm', ['durable-before-sent'], ['server/rounds/pipeline.js', ...SKIP_SYNC]],
  ["the server's sync before a result", 'slow disks', ['durable-before-sent', 'results-kept'],
    ['server/machine.js', /this\.ports\.published\(result\);/, ''], ['server/machine.js', /this\.landing\.push\(flight\);/, '$& if (result) this.ports.published(result);']],
  ['the duplicate check', 'duplicates', ['accepted-once'],
    ['relay/', /if \(this\.has\(device, chunk\)\)/, 'if (false)']],
  ['minDevices at the relay', 'forged', ['sound-roster'], ['relay/', /< keys\.minDevices/, '< 0']],
  ["a relay's erasure", 'calm', ['keys-erased'], ['relay/', /this\.keyring\.erase\(\.\.\.range\)/, ';']],
  ['the erasure of reports', 'calm', ['keys-erased'], ['relay/', /eraseReportFile\(this\.host\.disk, number\)/, '']],
  ["a device's erasure", 'calm', ['keys-erased'], ['user-agent/', /this\.keyring\.erase\(round, round\)/g, '']],
  ['the roll call', 'restored', ['rounds-grow'], ['server/', /rollCall\.highestRound/g, '0']],
  ['the rule against partial sums', 'sleeper', ['no-partial-sum'], ['relay/', /!intake\.accepted\.includes\(0\)/, 'true']],
  ['a look at later batches', 'asleep at a refill', ['reading-used'], ['user-agent/', /\? ahead\.map/, '? ahead.slice(0, 1).map']],
  ['a look at later announcements', 'paused', ['fresh-round'],
    ['user-agent/', /this\.open = \{ round, batch, closesAt, begun: false.*;/, '$& this.look(this.open);'],
    ['user-agent/', /ageMs > message\.remainingMs/, 'false']],
  ['erasure on announcements alone', 'passing', ['keys-retired'], ['user-agent/', /(ANNOUNCEMENTS_BEFORE_ERASING =) \d+/, '$1 1e9']],
  ['amounts stored with their report', 'meters', ['counted-once'], ['user-agent/', /this\.record\(amountsEntry\(amounts, report\.round\)\)/, '{}']],
  ['the rule for stray zeros', 'stray zero', ['counted-once'], ['user-agent/', /this\.fallen && value\.units !== 0n/, 'true'],
    ['user-agent/', /if \(!exceeds\(rise, multiplyDecimal\(max, .*/, 'if (true) {']],
  ["a restarted relay's wait for the server", 'restarted relay', ['fresh-round'], ['relay/', /this\.cluster\.hold\(record\)/, 'this.cluster.collect(record, Infinity)']],
  ['the check of each report', 'broken firmware', ['report-checked'], ['relay/', /if \(!checks\)/, 'if (true)']],
  ['signatures', 'padded', ['sound-roster'], ['relay/', /verifyHeading\(keys/, 'true || $&']],
  ['the wait before a quiet device is named', 'quiet', ['private-attendance'], ['relay/health.js', /now - since >= threshold/, 'true']],
  ['a fresh nonce for each set', 'private', ['private-attendance'], ['protocol/batch/', /(tagOf\(key, keys\.batch, \{ )round/g, '$1round: 0']],
  ['the noise', 'noisy', ['stated-noise'], ['dealer/', /run\.draw\(\)/, '0']],
  ['the horizon', 'aligned', ['horizon'], ['server/', /this\.horizon\.covers\(batch, opening\.round\)/, 'true'], ['server/', /pipeline\.offerHorizon\(\)/, ''], ['server/', /this\.horizonWanted\(\)/, '']],
  ["the relays' word on earlier rosters", 'restored on the clock', ['one-roster'],
    ['server/', /round > \(this\.inherited/, 'true || $&'], ['server/', /Math\.min\(rollCall\.highestRoster, rollCall\.horizon\)/, '0']],
  ['the slot rule', 'clock set back', ['one-slot'], ['server/', /message\.slot !== this\.slot/, 'false']],
  ["a parcel's cipher", 'parcels', ['parcel-sealed'],
    ['protocol/parcels/', /target\.set\(sealed, at\)/, 'target.set(plain, at)'],
    ['protocol/parcels/', /const decipher = /, 'return Buffer.from(sealed.subarray(0, -TAG_BYTES)); $&']],
  ['the erasure of a chain key', 'parcels', ['keys-erased'], ['platform/parcels/', /shred\(disk, stale\)/, '']],
  ["the dealer's sync before parcels leave", 'parcels', ['durable-before-sent'],
    ['platform/storage/disk.js', /disk\.syncNow\(\);/g, '']],
  ['fetch keys', 'replaced relay', ['parcel-arrives'], ['platform/mqtt/broker-rules.js', / of fetchKeys\)/, ' of [])']],
];

const LONG = ['crashes', 'forged', 'slow disks', 'passing', 'meters', 'noisy', 'replaced relay'];

export const isLong = ([, scenario]) => LONG.includes(scenario);
