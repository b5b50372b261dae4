import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { suiteFolder } from '../support/processes.js';

const folder = suiteFolder();
const scratch = join(folder, 'tmp');
mkdirSync(scratch);

function run(args) {
  const child = spawn(process.execPath, ['dist/cli/main.js', 'replay', ...args], {
    env: { ...process.env, TMPDIR: scratch },
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (data) => (output[stream] += data));
  return { child, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

describe('hushsum replay', () => {
  const file = join(folder, 'long.csv');
  const rows = Array.from({ length: 6000 }, (_, row) => `d${row % 3},${1_700_000_000 + Math.floor(row / 3)},1`);
  writeFileSync(file, ['device,time,temp', ...rows].join('\n'));
  const columns = ['--device', 'device', '--time', 'time', '--channels', 'temp', '--json'];

  it.each([
    ['Ctrl-C', (child) => child.kill('SIGINT'), 130],
    ['a closed pipe', (child) => child.stdout.destroy(), 0],
  ])('stops at %s and removes its keys', async (_, interrupt, expectedCode) => {
    const { child, ended } = run([file, ...columns]);
    await once(child.stdout, 'data');
    expect(readdirSync(scratch)).toHaveLength(1);
    interrupt(child);
    const { code, stderr } = await ended;
    expect(code).toBe(expectedCode);
    expect(stderr).not.toMatch(/2,000 complete|Error/);
    expect(readdirSync(scratch)).toEqual([]);
  });

  it('takes the flags for windows, zones and wide tables', async () => {
    const flags = '--time 1 --wide kwh --take kwh=sum --every 1d --zone Asia/Tokyo --skip-devices flat_4 --json';
    const { stdout } = await run(['test/fixtures/recordings/wide.csv', ...flags.split(' ')]).ended;
    expect(JSON.parse(stdout)).toMatchObject({
      time: '2024-02-29T15:00:00Z',
      channels: { kwh: { count: 3, sum: 7.5 } },
    });
  });

  it('refuses a file that is given twice', async () => {
    expect(await run([file, `${folder}/./long.csv`, ...columns]).ended).toEqual({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/are the same file/),
    });
  });
});

const BEIJING = '../shared/data/beijing';

describe.skipIf(!existsSync(BEIJING))(`a month of real air-quality stations (needs ${BEIJING})`, () => {
  it('gives 744 complete rounds, each the plain sum of the files', { timeout: 180_000 }, async () => {
    const files = readdirSync(BEIJING).map((name) => join(BEIJING, name));
    const stations = files.map((file) => readFileSync(file, 'utf8').trim().split('\n').slice(1));
    const plain = (hour, column) => {
      const cells = stations.map((rows) => rows[hour].split(',')[column]).filter((cell) => cell !== 'NA');
      return { count: cells.length, sum: cells.reduce((tenths, cell) => tenths + Math.round(cell * 10), 0) / 10 };
    };
    const flags = '--device station --time year,month,day,hour --channels PM2.5,TEMP --relays 3 --collusion 2 --json';
    const { code, stdout } = await run([...files, ...flags.split(' ')]).ended;
    expect(code).toBe(0);
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject(
      Array.from({ length: 744 }, (_, hour) => ({
        round: hour + 1,
        time: new Date(Date.UTC(2016, 0, 1, hour)).toISOString().replace('.000', ''),
        status: 'complete',
        channels: { 'PM2.5': plain(hour, 5), TEMP: plain(hour, 11) },
      })),
    );
  });
});
