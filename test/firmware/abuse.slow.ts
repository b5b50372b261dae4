// Power cuts and fuzzing. c/power_cuts.c and c/fuzz.c say what each does.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { channelsHeader } from '../../platform/flash/channels-header.js';
import { compileLayout } from '../../protocol/channels/layout.js';
import { needs } from '../support/needs.js';
import { scratchFolder, suiteFolder } from '../support/processes.js';
import { BENCH, compile, inLibrary, run, testSource, WHOLE } from './compiler.js';
import { batchOf, folderOf, imageOf, KEYS, parcelOf, story } from './devices.js';

const folder = suiteFolder();
const LONG = { timeout: 240_000 };

function file(into: string, name: string, bytes) {
  writeFileSync(join(into, name), bytes);
  return join(into, name);
}

describe.skipIf(!needs('cc'))('a power cut at every flash operation', LONG, () => {
  let program;
  const build = (name, sources) => compile(folder, name, ['-O2', testSource('power_cuts.c'), ...sources, ...BENCH]);
  const cut = (built, unit, nor) =>
    run(built, [
      ...[512, unit, Number(nor)].map(String),
      file(folder, 'image', imageOf(folderOf(story[0]), 512, unit)),
      ...story.slice(1).map((keys, index) => file(folder, `parcel-${index}`, parcelOf(keys))),
    ]);
  beforeAll(async () => {
    file(folder, 'hushsum_channels.h', channelsHeader(KEYS.layout));
    program = await build('power-cuts', WHOLE);
  });

  it.for([
    [1, true],
    [4, true],
    [32, true],
    [8, false],
    [16, false],
    [32, false],
  ])(
    'never lets a pad mask two values, with write units of %i and overwriting %s',
    async ([unit, nor], { annotate }) => {
      const [reports, operations] = (await cut(program, unit, nor)).split(' ').map(Number);
      await annotate(`${operations} operations`);
      // Every ninth of the 84 rounds is skipped.
      expect(reports).toBe(75);
      expect(operations).toBeGreaterThan(150);
    },
  );

  it.each([
    ['a spent pad gets no mark', 'if (!mark(flash, bank, round)) return HUSHSUM_FLASH_FAILED;', ''],
    [
      'marks are erased before their pads, which only a cut can show',
      'if (!clear(flash, older->base + flash->sector_size,',
      'clear(flash, hushsum_mark_at(flash, older, 0), hushsum_mark_at(flash, older, older->rounds));\n  $&',
    ],
    ['a takeover forgets the spent rounds', 'if (!mark(flash, newest, round)) return false;', ''],
  ])('is caught if %s', async (_, guard, without) => {
    const [path] = inLibrary('flash.c');
    const source = readFileSync(path, 'utf8');
    expect(source).toContain(guard);
    const sources = [...WHOLE.filter((other) => other !== path), file(folder, 'cut.c', source.replace(guard, without))];
    await expect(cut(await build('cut', sources), 8, false)).rejects.toThrow('Expected that a round masks one value');
  });
});

describe.skipIf(!needs('cc'))('under the address and undefined-behaviour sanitizers', LONG, () => {
  it('survives spoilt messages, parcels, images and readings', async ({ annotate }) => {
    const channels = [
      { name: 'wide', type: 'number', min: '-1e9', max: '9e9', step: '7e-9', variance: true, clip: true },
      { name: 'bands', type: 'histogram', edges: ['-9e17', '0', '1', '9e17'], clip: true, optional: true },
      { name: 'mode', type: 'category', categories: ['on', 'off'] },
      { name: 'door', type: 'boolean' },
    ];
    const layout = compileLayout(channels, 6, KEYS.prime);
    const shape = { layout, symbols: layout.symbols };
    const own = scratchFolder();
    file(own, 'hushsum_channels.h', channelsHeader(layout));
    const sources = [...['fuzz.c', 'chip.c', 'parent.c'].map(testSource), ...WHOLE, ...inLibrary('example/mqtt.c')];
    const program = await compile(own, 'fuzz', [
      '-O1',
      '-g',
      '-fsanitize=address,undefined',
      '-fno-sanitize-recover=all',
      ...sources,
    ]);
    const inputs = [
      file(own, 'image', imageOf(folderOf(batchOf(1, 1, 40, shape)))),
      file(own, 'parcel', parcelOf(batchOf(2, 41, 12, { ...shape, takeover: true }), { clear: true })),
    ];
    const reached = await run(program, [process.env.FUZZ_SEED ?? '16', '10000', ...inputs]);
    await annotate(reached);
    expect(Object.entries(JSON.parse(reached)).filter(([, count]) => count === 0)).toEqual([]);
  });
});
