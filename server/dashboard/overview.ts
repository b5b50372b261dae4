// The four tiles at the top of the page, and the notices above them.
import { html, pill, STATUS_TONES, type Tone } from './dom.js';
import type { FleetOutline, RoundDetail, RoundPoint, StatusOutline } from './feed.js';
import { brief, counted, figure, someNames, span } from './words.js';

/** Keys are low in the last tenth of what was installed, unless that is still more than a month. */
const LOW_KEYS_FRACTION = 0.1;
const AMPLE_KEYS_MS = 30 * 86_400_000;
const NAMES_IN_A_TILE = 3;

const PHASES: Record<StatusOutline['phase'], string> = {
  starting: 'Waiting for relays',
  idle: 'No round is open',
  collecting: 'Collecting round',
  unmasking: 'Unmasking round',
  'out-of-keys': 'Out of keys',
};

const REFILL = 'Deal more with "hushsum refill", or by hand with "hushsum provision --after" and "hushsum keys add".';

function tile(title: string, value: (Node | string)[], note: string, middle: Node): HTMLElement {
  return html(
    'div',
    { class: 'card tile' },
    html('h2', {}, title),
    html('p', { class: 'figure' }, ...value),
    middle,
    soft(note),
  );
}

function soft(text: string): HTMLElement {
  return html('p', { class: 'soft' }, text);
}

/** Only repeats what the tile says in words, so it is hidden from screen readers. */
function meter(tone: Tone, part: number, whole: number): HTMLElement {
  const bar = html('div');
  bar.style.width = `${whole > 0 ? (100 * part) / whole : 0}%`;
  return html('div', { class: 'meter', 'data-tone': tone, 'aria-hidden': 'true' }, bar);
}

function outOf(part: number, whole: number): (Node | string)[] {
  return [figure(part), html('small', {}, ` of ${figure(whole)}`)];
}

function activity({ phase, round, health }: StatusOutline, latest?: RoundPoint): string {
  if (health.waitingRounds > 0) return `${counted(health.waitingRounds, 'round')} waiting`;
  const next = latest?.periodMs ? Date.parse(latest.time) + latest.periodMs : 0;
  if (phase === 'idle' && next > Date.now()) return `Next: ${brief(new Date(next).toISOString())}`;
  return `${PHASES[phase]} ${round ?? ''}`;
}

function roundTile(now: string, latest?: RoundPoint): HTMLElement {
  if (!latest) return tile('Latest round', ['None yet'], now, new Text());
  const value = [brief(latest.time), pill(STATUS_TONES[latest.status], latest.status)];
  return tile('Latest round', value, now, soft(`Round ${latest.round}`));
}

/** Who is missing: by name, or with private attendance by cluster. */
function missing({ absent, clusters = [] }: RoundDetail): string {
  const short = clusters.filter(({ devices, expected }) => devices < expected);
  const names = short.map(({ relay, devices, expected }) => `${figure(expected - devices)} in ${relay}`);
  return `Missing: ${someNames(short.length > 0 ? names : absent, NAMES_IN_A_TILE)}`;
}

function devicesTile(latest?: RoundPoint, detail?: RoundDetail): HTMLElement {
  if (!latest) return tile('Devices counted', ['–'], 'Known after a round', meter('idle', 0, 1));
  const { round, devices, expected, status } = latest;
  const notes = {
    complete: 'Every device reported',
    partial: detail?.round === round ? missing(detail) : `Missing: ${figure(expected - devices)}`,
    failed: 'The round gave no sums',
  };
  return tile(
    'Devices counted',
    outOf(devices, expected),
    notes[status],
    meter(STATUS_TONES[status], devices, expected),
  );
}

function relaysTile({ threshold }: FleetOutline, { relays, health }: StatusOutline): HTMLElement {
  const away = health.missingRelays.map(({ name }) => name);
  const note = away.length > 0 ? `Missing: ${someNames(away, NAMES_IN_A_TILE)}` : `A round needs ${figure(threshold)}`;
  if (relays.some((relay) => relay.connected === null)) {
    return tile('Relays', [figure(relays.length)], note, soft('On an external broker'));
  }
  const up = relays.filter((relay) => relay.connected).length;
  const tone = up === relays.length ? 'good' : up >= threshold ? 'warn' : 'bad';
  return tile('Relays connected', outOf(up, relays.length), note, meter(tone, up, relays.length));
}

function keysTone({ periodMs }: FleetOutline, { roundsLeft, roundsInstalled }: StatusOutline): Tone {
  if (roundsLeft === 0) return 'bad';
  return roundsLeft <= LOW_KEYS_FRACTION * roundsInstalled && roundsLeft * (periodMs ?? 0) < AMPLE_KEYS_MS
    ? 'warn'
    : 'good';
}

function keysTile(fleet: FleetOutline, status: StatusOutline): HTMLElement {
  const { roundsLeft, roundsInstalled } = status;
  const value = fleet.periodMs && roundsLeft ? span(roundsLeft * fleet.periodMs) : counted(roundsLeft, 'round');
  const note = `${figure(roundsLeft)} of ${counted(roundsInstalled, 'round')} left`;
  return tile('Key runway', [value], note, meter(keysTone(fleet, status), roundsLeft, roundsInstalled));
}

/** Unless the page is `live`, it does not know what the server is doing, or who is connected. */
export function overviewTiles(
  fleet: FleetOutline,
  status: StatusOutline,
  live: boolean,
  latest?: RoundPoint,
  detail?: RoundDetail,
): HTMLElement[] {
  return [
    roundTile(live ? activity(status, latest) : 'May be out of date', latest),
    devicesTile(latest, detail),
    live ? relaysTile(fleet, status) : tile('Relays connected', ['–'], 'Only the server knows', meter('idle', 0, 1)),
    keysTile(fleet, status),
  ];
}

export function notice(tone: Tone, headline: string, advice: string): HTMLElement {
  return html('p', { class: 'notice', 'data-tone': tone }, html('strong', {}, headline), ` ${advice}`);
}

/** What the operator should do something about. */
export function fleetNotices(fleet: FleetOutline, status: StatusOutline): HTMLElement[] {
  const notices: HTMLElement[] = [];
  const keys = keysTone(fleet, status);
  if (keys === 'bad') notices.push(notice(keys, 'The keys have run out.', REFILL));
  if (keys === 'warn') notices.push(notice(keys, 'The keys are running low.', REFILL));
  const { refill } = status;
  if (refill) {
    const tone = refill.warning === null ? 'idle' : refill.begun ? 'bad' : 'warn';
    const headline = `Still without the ${refill.begun ? 'present' : 'next'} batch of keys:`;
    notices.push(notice(tone, headline, `${refill.who}. ${refill.warning ?? ''}`));
  }
  for (const { code, text } of status.health.problems) {
    if (code === 'rounds-failing') notices.push(notice('bad', 'No sums.', text));
    if (code === 'catching-up') notices.push(notice('warn', 'The figures are behind.', text));
    if (code === 'starting' || code === 'too-few-relays') {
      const tone = status.phase === 'starting' ? 'warn' : 'bad';
      notices.push(
        notice(tone, 'Waiting for relays.', `${text} "hushsum status" on a relay says why it cannot connect.`),
      );
    }
  }
  return notices;
}
