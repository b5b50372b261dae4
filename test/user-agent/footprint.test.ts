import { readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, it } from 'vitest';

function reachable(file: string, seen = new Set<string>()) {
  if (seen.has(file)) return seen;
  seen.add(file);
  for (const [, name] of readFileSync(file, 'utf8').matchAll(
    /(?:from |import\(?|createRequire\(import\.meta\.url\)\()\s*'([^']+)'/g,
  )) {
    if (name.startsWith('.')) reachable(join(dirname(file), name), seen);
    else seen.add(name);
  }
  return seen;
}

it('importing the agent loads no broker, web server or dealer code', () => {
  const modules = [...reachable('dist/user-agent/index.js')];
  const packages = modules.filter((name) => !name.startsWith('dist') && !name.startsWith('node:'));
  const folders = modules.filter((name) => name.startsWith('dist')).map((name) => relative('dist', name).split('/')[0]);
  expect(packages.sort()).toEqual(['cbor-x/index-no-eval', 'mqtt']);
  expect([...new Set(folders)].sort()).toEqual(['platform', 'protocol', 'scheme', 'user-agent']);
});
