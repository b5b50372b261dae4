import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { filesUnder } from '../support/dealt-files.js';
import { seededBytes } from '../support/seeded-symbols.js';
import { EVERYONE, tableFleet } from '../support/table-fleet.js';

/** The x that brings rows·x nearest to `values`, by the normal equations with a slight ridge. */
function leastSquares(rows: number[][], values: number[]) {
  const columns = [...rows[0].keys()];
  const dot = (of) => rows.reduce((sum, row, at) => sum + of(row, at), 0);
  const system = columns.map((i) => [
    ...columns.map((j) => dot((row) => row[i] * row[j]) + (i === j ? 1e-6 : 0)),
    dot((row, at) => row[i] * values[at]),
  ]);
  for (const pivot of columns) {
    for (const other of columns.filter((column) => column !== pivot)) {
      const factor = system[other][pivot] / system[pivot][pivot];
      system[other] = system[other].map((cell, at) => cell - factor * system[pivot][at]);
    }
  }
  return system.map((row, at) => row.at(-1)! / row[at]);
}

function correlation(xs: number[], ys: number[]) {
  const centred = (list) => list.map((each) => each - list.reduce((sum, one) => sum + one) / list.length);
  const [a, b] = [centred(xs), centred(ys)];
  const dot = (u, v) => u.reduce((sum, each, at) => sum + each * v[at], 0);
  return dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b));
}

describe('least squares over the published results', () => {
  const relays = ['a', 'b', 'c'].map((name) => ({ name, devices: 4 }));
  /** Every cluster has the same four kinds of household, so that comparing clusters tells nothing. */
  const typical = [100, 300, 500, 800, 800, 100, 300, 500, 500, 800, 100, 300];

  async function estimate(attendance) {
    const table = await tableFleet({ relays, attendance, period: '2s' }, 60);
    const draws = new Uint8Array(61 * 12 * 2);
    seededBytes('meters')(draws);
    table.read = (device, round) => {
      const index = table.devices.indexOf(device);
      const [away, wobble] = draws.subarray(2 * (12 * (round - 1) + index));
      return away < 40 ? undefined : typical[index] + (wobble % 101) - 50;
    };
    table.run(120_000);
    const results = table.results.filter(({ status }) => status !== 'failed');
    expect(results.length).toBeGreaterThan(50);
    // Without names, the best guess is that a cluster's devices were all equally present.
    const presence = ({ absent, clusters }, device, index) =>
      clusters && absent.length === 0 ? clusters[index >> 2].devices / 4 : Number(!absent.includes(device));
    const rows = results.map((result) => table.devices.map((device, index) => presence(result, device, index)));
    return leastSquares(
      rows,
      results.map(({ channels }) => channels.value.sum),
    );
  }

  it("recovers each device's typical reading where attendance is named", async () => {
    expect(correlation(await estimate('named'), typical)).toBeGreaterThan(0.95);
  });

  it('does not where it is private', async () => {
    expect(Math.abs(correlation(await estimate('private'), typical))).toBeLessThan(0.1);
  });
});

describe.each([true, false])('with recovery %s, two devices of a cluster that trade places', (recovery) => {
  /** All that the server gets, sends, says and stores. Bytes that depend on a batch's keys count only by their length. */
  async function viewWhenAway(away: string, attendance) {
    const table = await tableFleet({ attendance, recovery, period: '60s', align: true }, 8);
    const [first, second] = away === 'a-1' ? ['a-1', 'a-2'] : ['a-2', 'a-1'];
    table.read = (device, round) => {
      if (device === first) return round % 3 === 0 ? 1 : undefined;
      return device === second ? 2 : EVERYONE[device];
    };
    table.run(8.9 * 60_000);
    const isKeyed = (key) =>
      ['symbols', 'signature', 'digest', 'headings'].includes(key) || (key === 'set' && attendance === 'private');
    const shown = (key, value) => (isKeyed(key) ? value.length : value instanceof Uint8Array ? [...value] : value);
    const letters = table.letters.filter(({ from, to }) => from === 'server' || to === 'server');
    const messages = letters.map(({ from, to, message }) => [
      from,
      to,
      Object.entries(message).map(([key, value]) => shown(key, value)),
    ]);
    const files = ['state', 'results'].flatMap((folder) => {
      const path = join(table.folder('server'), folder);
      return filesUnder(path).map((file) => readFileSync(join(path, file), 'latin1'));
    });
    const logs = table.logs.filter((line) => line.startsWith('server'));
    const view = JSON.stringify([messages, table.results, logs, files.map(({ length }) => length)]).replaceAll(
      table.batch,
      '',
    );
    return {
      view,
      stored: files.join(),
      sets: table.sent('a', 'heading').map(({ message }) => Buffer.from(message.set).toString('hex')),
    };
  }

  it('give the server the same view where attendance is private, with no name in it', async () => {
    const [one, other] = [await viewWhenAway('a-1', 'private'), await viewWhenAway('a-2', 'private')];
    expect(one.view).toBe(other.view);
    expect(one.view).toContain('{"relay":"a","devices":1,"expected":2}');
    expect(one.view + one.stored).not.toMatch(/\ba-[12]\b/);
    // The same set never looks the same twice.
    expect(new Set(one.sets).size).toBe(8);
  });

  it('do not where it is named', async () => {
    expect((await viewWhenAway('a-1', 'named')).view).not.toBe((await viewWhenAway('a-2', 'named')).view);
  });
});
