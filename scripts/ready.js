// Makes a checkout runnable: installs dependencies if the lock file is newer than they are, then builds if needed.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

// The installed package runs on older versions of Node 20 than the tools that build and test it.
if (!process.features.require_module) {
  console.error(
    `A checkout needs Node 20.19 or 22.12, or later. This is ${process.versions.node}: install a newer one.`,
  );
  process.exit(1);
}

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  // Standard output stays clean for commands that print JSON.
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (modifiedAt('node_modules/.package-lock.json') < modifiedAt('package-lock.json')) {
  run('npm ci --global=false --prefix . --ignore-scripts --include=dev --no-audit --no-fund');
}
run('node scripts/build.js');
