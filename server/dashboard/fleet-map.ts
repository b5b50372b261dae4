// The relays with their devices: who was counted in the round on show, and who is quiet, since when and why.
import { byId, html, pill, show, svg, type Tone } from './dom.js';
import type { FleetOutline, RoundDetail, RoundPoint, StatusOutline } from './feed.js';
import { brief, counted, figure } from './words.js';

const RELAYS_AT_FIRST = 12;
const RELAYS_PER_STEP = 120;
const NAMES_AT_FIRST = 8;
const NAMES_WHEN_SEARCHING = 200;
/** Dots shrink until a cluster fits in about this area, in CSS pixels. */
const [DOTS_WIDTH, DOTS_HEIGHT, LARGEST_DOT] = [260, 110, 18];

type Quiet = StatusOutline['health']['quietDevices'][number];

const QUIET_WORDS: Record<NonNullable<Quiet['why']>, string> = {
  'not-connected': 'not connected',
  'no-reading': 'no reading',
  refused: 'refused',
  'wrong-batch': 'wrong batch',
};

export interface MapState {
  fleet: FleetOutline;
  status: StatusOutline;
  /** The round on show, and who was absent from it. Unknown before the first round. */
  point?: RoundPoint;
  detail?: RoundDetail;
  /** The round on show is the newest, so it goes with who is quiet now. */
  following: boolean;
}

interface Cluster {
  name: string;
  devices: string[];
  connected: boolean | null;
  missedRound: boolean;
  missingSince: string | undefined;
  /** With private attendance nobody is named, and only `absentCount` is known. */
  absent: string[];
  absentCount: number;
  quiet: Map<string, Quiet>;
  /** The devices that the search names. */
  found: string[];
}

function circle(x: number, y: number, radius: number): string {
  return `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;
}

/**
 * A dot a device, in two paths however many there are. An absent one is a ring, so colour is not the only sign.
 * Those who are not named come last.
 */
function dots({ devices, absent: named, absentCount }: Cluster, presentTone: Tone): SVGElement {
  const absent = new Set(named.length > 0 ? named : devices.slice(devices.length - absentCount));
  const pitch = Math.min(LARGEST_DOT, Math.sqrt((DOTS_WIDTH * DOTS_HEIGHT) / devices.length));
  const columns = Math.min(devices.length, Math.floor(DOTS_WIDTH / pitch));
  const rows = Math.ceil(devices.length / columns);
  let [present, missing] = ['', ''];
  devices.forEach((name, index) => {
    const [x, y] = [20 * (index % columns) + 10, 20 * Math.floor(index / columns) + 10];
    if (!absent.has(name)) present += circle(x, y, 7);
    else missing += circle(x, y, 8) + (pitch > 6 ? circle(x, y, 5) : '');
  });
  return svg(
    'svg',
    { viewBox: `0 0 ${20 * columns} ${20 * rows}`, width: columns * pitch, 'aria-hidden': 'true' },
    svg('path', { 'data-tone': presentTone, d: present }),
    svg('path', { 'data-tone': 'bad', d: missing }),
  );
}

function relayPill({ connected, missedRound }: Cluster): HTMLElement | undefined {
  if (connected === false) return pill('bad', 'offline');
  if (missedRound) return pill('warn', 'missed the round');
  return connected ? pill('good', 'connected') : undefined;
}

function trouble({ connected, missedRound, absentCount, devices }: Cluster): number {
  return Number(connected === false) + Number(missedRound) + absentCount / devices.length;
}

/** A card a relay. Where not all fit, those in the most trouble come first. */
export class FleetMap {
  private readonly search = byId<HTMLInputElement>('find');
  private limit = RELAYS_AT_FIRST;
  private state: MapState | undefined;
  private connections = '';

  constructor() {
    this.search.addEventListener('input', () => this.draw());
    byId('more-relays').addEventListener('click', () => {
      this.limit += RELAYS_PER_STEP;
      this.draw();
    });
  }

  update(state: MapState): void {
    const connections = JSON.stringify([state.status.relays, state.status.health, state.following]);
    const same = state.fleet === this.state?.fleet && state.detail === this.state.detail;
    if (same && connections === this.connections) return;
    [this.state, this.connections] = [state, connections];
    this.draw();
  }

  private draw(): void {
    if (!this.state) return;
    const { fleet, status, detail, point, following } = this.state;
    const absent = new Set(detail?.absent);
    const missed = new Set(detail?.absentRelays);
    const connected = new Map(status.relays.map((relay) => [relay.name, relay.connected]));
    const missingSince = new Map(status.health.missingRelays.map((relay) => [relay.name, relay.since]));
    const uncounted = new Map(detail?.clusters?.map(({ relay, devices, expected }) => [relay, expected - devices]));
    // News of who is quiet can lag behind a round that counted them.
    const wasCounted = (name: string): boolean =>
      !!detail && !detail.clusters && point?.status !== 'failed' && !absent.has(name);
    const stillQuiet = status.health.quietDevices.filter(({ name }) => following && !wasCounted(name));
    const quiet = new Map(stillQuiet.map((device) => [device.name, device]));
    const query = this.search.value.trim().toLowerCase();
    const matches = (name: string): boolean => name.toLowerCase().includes(query);

    const clusters = fleet.relays
      .map(({ name, devices }): Cluster => {
        const named = devices.filter((device) => absent.has(device));
        return {
          name,
          devices,
          connected: connected.get(name) ?? null,
          missedRound: missed.has(name),
          missingSince: following ? missingSince.get(name) : undefined,
          absent: named,
          absentCount: Math.min(devices.length, uncounted.get(name) ?? named.length),
          quiet,
          found: query ? devices.filter(matches) : [],
        };
      })
      .filter((cluster) => matches(cluster.name) || cluster.found.length > 0);
    if (clusters.length > RELAYS_AT_FIRST) clusters.sort((a, b) => trouble(b) - trouble(a));

    // A round from before a change of membership says nothing of the devices that joined since.
    const sameFleet = point?.expected === fleet.relays.reduce((count, relay) => count + relay.devices.length, 0);
    const gaveSums = point?.status !== 'failed';
    const presentTone = detail && gaveSums && sameFleet ? 'good' : 'idle';
    show(
      byId('relays'),
      ...clusters
        .slice(0, this.limit)
        .map((cluster) => this.card(cluster, presentTone, detail?.clusters !== undefined)),
    );
    const key = [
      html(
        'span',
        { 'data-tone': presentTone },
        !gaveSums ? 'not counted' : sameFleet ? 'counted' : 'fleet changed since',
      ),
      html('span', { 'data-tone': 'bad' }, 'absent'),
    ];
    if (detail?.clusters) key.push(html('i', {}, 'Attendance is private: a dot is no particular device'));
    show(byId('map-key'), ...(detail ? key : []));
    byId('no-match').hidden = clusters.length > 0;
    byId('more-relays').hidden = clusters.length <= this.limit;
    show(byId('more-relays'), `Show more (${counted(clusters.length - this.limit, 'relay')} with less trouble)`);
  }

  private card(cluster: Cluster, presentTone: Tone, anonymous: boolean): HTMLElement {
    const { name, devices, found, quiet, absentCount, missingSince } = cluster;
    const absent = new Set(cluster.absent);
    const isGone = (device: string): boolean => absent.has(device) || quiet.has(device);
    // A search lists the absent first, so searching for a relay's name shows all that it is missing.
    const listed = found.length ? found.toSorted((a, b) => +isGone(b) - +isGone(a)) : devices.filter(isGone);
    const limit = this.search.value.trim() ? NAMES_WHEN_SEARCHING : NAMES_AT_FIRST;
    const names = listed.slice(0, limit).map((device) => {
      const story = quiet.get(device);
      const why =
        story && html('span', {}, ` ${story.why ? QUIET_WORDS[story.why] : 'quiet'} since ${brief(story.since)}`);
      const tone = isGone(device) ? 'bad' : anonymous ? 'idle' : presentTone;
      return html('li', { 'data-tone': tone }, device, why ?? (absent.has(device) && found.length > 0 && ' (absent)'));
    });
    if (listed.length > limit) names.push(html('li', { 'data-tone': 'idle' }, `${figure(listed.length - limit)} more`));
    // In a failed round the server may not know who reported, and then names nobody.
    const otherwise = presentTone === 'good' && ', all counted';
    const absence = absentCount > 0 ? `, ${figure(absentCount)} absent` : otherwise;
    return html(
      'li',
      { class: 'card relay' },
      html('header', {}, html('h3', {}, name), relayPill(cluster)),
      dots(cluster, presentTone),
      html('p', { class: 'soft' }, counted(devices.length, 'device'), absence),
      missingSince !== undefined && html('p', { class: 'soft' }, `The relay is missing since ${brief(missingSince)}`),
      names.length > 0 && html('ul', { class: 'names' }, ...names),
    );
  }
}
