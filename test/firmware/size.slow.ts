// What the library takes on a Cortex-M3, with every public function linked in and the C library's helpers counted.
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { needs } from '../support/needs.js';
import { scratchFolder } from '../support/processes.js';
import { CORE, CORTEX_M3, LIBRARY, run, WARNINGS, WHOLE } from './compiler.js';

/** What the driver and the ciphers need comes on top. This covers a call of memset or memcmp. */
const LEAF_BYTES = 16;

/** The deepest chain of calls, from the compiler's own call graph and frame sizes. Recursion would overflow here. */
function deepestStack(graph: string, roots: string[]) {
  const frames = new Map();
  for (const [, name, bytes, kind] of graph.matchAll(/node: \{ title: "(.*?)" label: ".*?(\d+) bytes \((\w+)/g)) {
    expect(kind).toBe('static');
    frames.set(name, Number(bytes));
  }
  const calls = [...graph.matchAll(/sourcename: "(.*?)" targetname: "(.*?)"/g)].map(([, from, to]) => [from, to]);
  // The core reaches transfer.c through two pointers.
  for (const name of frames.keys()) {
    const hook = /transfer\.c:(receive|next)$/.exec(name)?.[1];
    if (hook) calls.push([`hushsum_${hook}`, name]);
  }
  const depth = (name) =>
    (frames.get(name) ?? LEAF_BYTES) +
    Math.max(0, ...calls.filter(([from]) => from === name).map(([, to]) => depth(to)));
  return Math.max(...roots.map(depth));
}

async function measure(sources: string[], variables: string) {
  const folder = scratchFolder();
  const gcc = (...args) => run('arm-none-eabi-gcc', [...CORTEX_M3, ...args], folder);
  const manual = readFileSync(join(LIBRARY, 'hushsum.h'), 'utf8');
  const roots = [...manual.matchAll(/^\w+ (hushsum_\w+)\(/gm)]
    .map(([, name]) => name)
    .filter((name) => sources === WHOLE || name !== 'hushsum_take_parcels');
  writeFileSync(join(folder, 'state.c'), `#include "hushsum.h"\n${variables}\n`);
  await gcc(...WARNINGS, `-I${LIBRARY}`, '-fcallgraph-info=su', '-c', 'state.c', ...sources);
  const made = (ending) => sources.map((path) => basename(path).replace('.c', ending));
  // An empty linker script, since picolibc's would add a stack of its own.
  await gcc(
    '-nostdlib',
    '-Wl,--no-gc-sections',
    '-T/dev/null',
    '-r',
    '-o',
    'all.o',
    'state.o',
    ...made('.o'),
    '-lc',
    '-lgcc',
  );
  const [code, data, zeroed] = (await run('arm-none-eabi-size', ['all.o'], folder)).match(/\d+/g).map(Number);
  const symbols = await run('arm-none-eabi-nm', ['-g', 'all.o'], folder);
  const stack = deepestStack(
    made('.ci')
      .map((name) => readFileSync(join(folder, name), 'utf8'))
      .join(''),
    roots,
  );
  const helpers = [...symbols.matchAll(/ [A-Z] (\S+)/g)]
    .map(([, name]) => name)
    .filter((name) => !name.startsWith('hushsum_'));
  return { code, state: data + zeroed, stack, helpers, roots: roots.length };
}

const STATE = 'hushsum_device hushsum_one; uint8_t hushsum_buffer[HUSHSUM_REPORT_BYTES(4)];';
/** No allocation, no floating point, no I/O. */
const HELPERS = /^(__aeabi_)?(mem(cpy|set|cmp|clr)[48]?|strlen)$/;

describe.skipIf(!needs('arm'))('on a Cortex-M3', () => {
  it('takes at most 6 kB of code and 512 bytes of RAM, with its stack and a report of four symbols', async ({
    annotate,
  }) => {
    const { code, state, stack, helpers, roots } = await measure(CORE, STATE);
    await annotate(`${code} bytes of code, ${state} of state, ${stack} of stack`);
    expect(roots).toBe(10);
    expect(code).toBeLessThanOrEqual(6000);
    expect(stack).toBeGreaterThan(100);
    expect(state + stack).toBeLessThanOrEqual(512);
    expect(helpers.filter((name) => !HELPERS.test(name))).toEqual([]);
  });

  it('takes at most 10 kB and 1.5 kB with parcels', async ({ annotate }) => {
    const { code, state, stack, helpers } = await measure(
      WHOLE,
      `${STATE} hushsum_refill hushsum_two; uint8_t hushsum_pieces[256];`,
    );
    await annotate(`${code} bytes of code, ${state} of state, ${stack} of stack`);
    expect(code).toBeLessThanOrEqual(10_000);
    expect(stack).toBeGreaterThan(300);
    expect(state + stack).toBeLessThanOrEqual(1500);
    expect(helpers.filter((name) => !HELPERS.test(name))).toEqual([]);
  });
});
