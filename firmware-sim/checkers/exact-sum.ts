import type { RoundResult } from '../../protocol/results/result.js';
import type { Checker, Scene } from './checker.js';
import { wrongFigures } from './plain-sum.js';

/** Invariant 4: a published sum is exact for the devices it names. */
export function exactSum(scene: Scene): Checker {
  function fault({ round, status, devices, absent, channels }: RoundResult): string | undefined {
    if (status === 'failed') return Object.keys(channels).length > 0 ? 'failed, yet has figures' : undefined;
    const { fleet, places } = scene.batchOf(round);
    const everyone = [...places.keys()];
    const missing = new Set(absent);
    const named = everyone.filter((name) => !missing.has(name));
    if (named.length !== devices) return `names ${named.length} devices, but says ${devices}`;
    if ((status === 'complete') !== (devices === everyone.length)) return `is called ${status} with ${devices} devices`;
    if (devices < fleet.minDevices) return `has a sum of ${devices} devices, fewer than minDevices`;
    const evidence = scene.round(round);
    for (const name of named) evidence?.counted.add(name);
    const readings = named.map((name) => evidence?.readings.get(name));
    if (readings.includes(undefined)) return `counts ${named[readings.indexOf(undefined)]}, which read nothing`;
    for (const spec of fleet.channels) {
      const values = readings.map((reading) => reading?.[spec.name] ?? null);
      const wrong = wrongFigures(spec, values, { ...channels[spec.name] }, fleet.collusion);
      if (wrong.length > 0) return `has a wrong ${wrong.join(' and ')} for ${spec.name}`;
    }
    return undefined;
  }

  return {
    published(result) {
      const text = fault(result);
      if (text !== undefined) scene.flag('exact-sum', `round ${result.round} ${text}`);
    },
  };
}
