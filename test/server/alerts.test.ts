import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { serveHttp } from '../../server/http/index.js';
import { call } from '../support/http-client.js';
import { needs, pathOf } from '../support/needs.js';
import { scratchFolder } from '../support/processes.js';
import { LOOPBACK, sampleResult, storedView } from '../support/stored-view.js';

const RULES = resolve('deploy/hushsum-alerts.yml');
const MINUTES = 90;

/** What a real /metrics says of a fleet after `change`, by series. */
async function scrape(change?) {
  const view = storedView();
  const http = await serveHttp(view, { address: LOOPBACK });
  onTestFinished(() => http.close().then(view.remove));
  view.state.roundsLeft = 100_000;
  view.publish(sampleResult(1));
  change?.(view.state);
  const { text } = await call(`${http.url}/metrics`);
  const samples = [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)];
  return new Map(samples.map(([, name, labels, value]) => [`${name}{job="hushsum",${labels ?? ''}}`, value]));
}

/** Ten sound minutes, then `later` for the rest. promtool's clock starts in 1970. */
function series(sound, later, { sums = true } = {}) {
  const steady = (value, count) => (value === undefined ? `_x${count}` : `${value}x${count - 1}`);
  const values = (name) => {
    if (name.startsWith('process_start_time')) return `0x9 ${steady(later.has(name) ? 0 : undefined, MINUTES)}`;
    if (name.startsWith('hushsum_last_sum') && later.has(name)) return `0+60x9 600+${sums ? 60 : 0}x${MINUTES}`;
    return `${name.startsWith('hushsum_last_sum') ? '0+60x9' : steady(sound.get(name), 10)} ${steady(later.get(name), MINUTES)}`;
  };
  return [
    ...[...new Set([...sound.keys(), ...later.keys()])].map((name) => ({ series: name, values: values(name) })),
    { series: 'up{job="hushsum"}', values: `1x9 ${Number(later.size > 0)}x${MINUTES}` },
  ];
}

describe.skipIf(!needs('promtool'))('the shipped alerts', () => {
  it("each fire on their own trouble, in the server's real metrics, and none on a sound fleet", async () => {
    const sound = await scrape();
    const withHealth = (changes) => scrape((state) => void Object.assign(state.health, changes));
    const quiet = { name: 'n1', relay: 'north', since: '1969-12-31T00:00:00Z', why: 'refused' };
    const refill = { relays: ['north'], devices: ['n1'], unnamedDevices: 2, problem: 'too few relays' };
    const cases = [
      [[], series(sound, sound)],
      [['HushsumNodeDown', 'HushsumNoServer'], series(sound, new Map())],
      [['HushsumNoSums'], series(sound, sound, { sums: false })],
      [['HushsumRoundsFailing'], series(sound, await withHealth({ failedRounds: 3 }))],
      [[], series(sound, await scrape((state) => void (state.roundsLeft = 900)))],
      [[], series(sound, await scrape((state) => void (state.keysLow = true)))],
      [
        ['HushsumKeysLow'],
        series(sound, await scrape((state) => Object.assign(state, { roundsLeft: 900, keysLow: true }))),
      ],
      [['HushsumRefillStuck'], series(sound, await scrape((state) => void (state.refill = refill)))],
      [['HushsumRelayMissing'], series(sound, await withHealth({ missingRelays: [{ name: 'south' }] }))],
      [['HushsumRoundsWaiting'], series(sound, await withHealth({ waitingRounds: 9 }))],
      [['HushsumGaps'], series(sound, await withHealth({ gaps: 2 }))],
      [['HushsumDeviceQuiet'], series(sound, await withHealth({ quietDevices: [quiet] }))],
    ];
    const tests = cases.map(([alerts, input_series]) => ({
      name: String(alerts),
      interval: '1m',
      input_series,
      promql_expr_test: [
        {
          expr: `group by (alertname) (max_over_time(ALERTS{alertstate="firing"}[${MINUTES}m]))`,
          eval_time: `${MINUTES}m`,
          exp_samples: alerts.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
        },
      ],
    }));
    const file = join(scratchFolder(), 'alerts.test.yml');
    writeFileSync(file, stringify({ rule_files: [RULES], tests }));
    const { status, stdout, stderr } = spawnSync(pathOf('promtool'), ['test', 'rules', file], { encoding: 'utf8' });
    expect(status, stdout + stderr).toBe(0);

    const shipped = parse(readFileSync(RULES, 'utf8')).groups[0].rules.map((rule) => rule.alert);
    expect(cases.flatMap(([alerts]) => alerts)).toEqual(shipped);
  });
});
