// Loads the built code with one guard cut out. Only the files that change, and those that import them, are copied.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect } from 'vitest';
import { scratchFolder } from './processes.js';

const DIST = fileURLToPath(new URL('../../dist', import.meta.url));
const IMPORT = /(?<=\bfrom '|\bimport\(')\.[^']+\.js(?=')/g;

/** `where` is a file under dist/, or the start of several files' paths. */
export type Cut = [where: string, guard: RegExp, replacement: string];

const sources = new Map(
  readdirSync(DIST, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.js'))
    .map((path) => [path, readFileSync(join(DIST, path), 'utf8')]),
);
const importers = new Map<string, string[]>();
for (const [path, source] of sources) {
  for (const [specifier] of source.matchAll(IMPORT)) {
    const target = join(dirname(path), specifier);
    importers.set(target, [...(importers.get(target) ?? []), path]);
  }
}

/** Returns where to find any built file, such as `relay/machine.js`, with the cuts in force. */
export function buildWithout(...cuts: Cut[]) {
  const changed = new Map<string, string>();
  for (const [where, guard, replacement] of cuts) {
    const holders = [...sources].filter(([path, source]) => path.startsWith(where) && source.search(guard) >= 0);
    expect(holders, `the guard ${guard} has moved out of ${where}`).not.toEqual([]);
    for (const [path, source] of holders) changed.set(path, (changed.get(path) ?? source).replace(guard, replacement));
  }
  for (const path of changed.keys()) {
    for (const importer of importers.get(path) ?? [])
      if (!changed.has(importer)) changed.set(importer, sources.get(importer)!);
  }
  const copy = scratchFolder();
  writeFileSync(join(copy, 'package.json'), '{"type":"module"}');
  symlinkSync(join(DIST, '../node_modules'), join(copy, 'node_modules'));
  const pathOf = (path: string) => join(changed.has(path) ? copy : DIST, path);
  for (const [path, source] of changed) {
    const rewired = source
      .replace(IMPORT, (specifier) => pathToFileURL(pathOf(join(dirname(path), specifier))).href)
      .replaceAll('import.meta.url', JSON.stringify(pathToFileURL(join(DIST, path)).href));
    mkdirSync(dirname(pathOf(path)), { recursive: true });
    writeFileSync(pathOf(path), rewired);
  }
  const require = createRequire(import.meta.url);
  return { pathOf, load: (path: string) => require(pathOf(path)) };
}
