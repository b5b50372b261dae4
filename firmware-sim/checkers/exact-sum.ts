import type { RoundResult } from '../../protocol/results/result.js';
import type { Checker, Scene } from './checker.js';
import { NoiseCheck } from './noise.js';
import { wrongFigures } from './plain-sum.js';

/** Invariant 4: a published sum is exact for the devices it counts, which are those in its relays' sealed sets. */
export function exactSum(scene: Scene): Checker {
  const noise = new NoiseCheck(scene);

  function fault({
    round,
    status,
    devices,
    absent,
    absentRelays,
    clusters,
    channels,
  }: RoundResult): string | undefined {
    if (status === 'failed') return Object.keys(channels).length > 0 ? 'failed, yet has figures' : undefined;
    const [batch, evidence] = [scene.batchOf(round), scene.round(round)];
    const { fleet, places } = batch;
    const sets = fleet.relays.map(({ name }) =>
      batch.membersIn(name, absentRelays.includes(name) ? null : evidence?.relay(name).sealed),
    );
    const counted = new Set(sets.flat());
    for (const name of counted) evidence?.counted.add(name);
    if (counted.size !== devices) return `counts ${counted.size} devices, but says ${devices}`;
    if ((status === 'complete') !== (devices === places.size)) return `is called ${status} with ${devices} devices`;
    if (devices < fleet.minDevices) return `has a sum of ${devices} devices, fewer than minDevices`;
    const truthful =
      fleet.attendance === 'named'
        ? new Set(absent).size === places.size - devices &&
          absent.every((name) => places.has(name) && !counted.has(name))
        : sets.every((set, place) => clusters?.[place]?.devices === set.length);
    if (!truthful) return 'misstates who was absent';
    const idle = [...counted].find((name) => !evidence?.readings.has(name));
    if (idle !== undefined) return `counts ${idle}, which read nothing`;
    for (const spec of fleet.channels) {
      const values = [...counted].map((name) => evidence?.readings.get(name)?.[spec.name] ?? null);
      const found = { ...channels[spec.name] };
      const wrong = fleet.noise
        ? noise.wrongFigures(spec, values, found)
        : wrongFigures(spec, values, found, fleet.collusion);
      if (wrong.length > 0) return `has a wrong ${wrong.join(' and ')} for ${spec.name}`;
    }
    return undefined;
  }

  return {
    published(result) {
      const text = fault(result);
      if (text !== undefined) scene.flag('exact-sum', `round ${result.round} ${text}`);
    },
    atRest: () => noise.atRest(),
  };
}
