// Compiles the SIMD kernels and the TypeScript into dist/, unless no input has changed since the last build.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const STAMP = 'node_modules/.hushsum-build';
const { include } = JSON.parse(readFileSync('tsconfig.json', 'utf8'));
const sources = [...include, 'scripts']
  .filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
  .filter((path) => statSync(path).isFile() && !path.endsWith('.generated.ts'))
  .sort();

const hash = createHash('sha256');
for (const path of [...sources, 'tsconfig.json', 'package-lock.json']) {
  if (existsSync(path)) hash.update(path).update(readFileSync(path));
}
const digest = hash.digest('hex');

function node(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync('dist/cli/main.js') || !existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== digest) {
  rmSync(STAMP, { force: true });
  rmSync('dist', { recursive: true, force: true });
  node('scripts/build-kernels.js');
  node('node_modules/typescript/bin/tsc');
  for (const path of sources.filter((name) => /\.(html|css|svg)$/.test(name))) cpSync(path, join('dist', path));
  chmodSync('dist/cli/main.js', 0o755);
  writeFileSync(STAMP, digest);
}
