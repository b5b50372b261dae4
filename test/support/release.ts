// The released commit, built from git history, for tests that run old and new together.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const RELEASE = '56cf83d';
const BUILT = resolve('node_modules/.cache', `hushsum-${RELEASE}`);

/** For `describe.skipIf(!hasRelease())`. A shallow clone or a tarball lacks the history, even in CI. */
export function hasRelease() {
  if (spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`]).status === 0) return true;
  process.stderr.write(
    `Skipping the tests against release ${RELEASE}: git has no such commit. Run "git fetch --unshallow".\n`,
  );
  return false;
}

/** The folder of the built release. The first call in a checkout builds it. */
function builtRelease() {
  if (existsSync(BUILT)) return BUILT;
  mkdirSync(join(BUILT, '..'), { recursive: true });
  const cwd = mkdtempSync(`${BUILT}-`);
  execFileSync('tar', ['-x'], { cwd, input: execFileSync('git', ['archive', RELEASE], { maxBuffer: 1 << 28 }) });
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build-kernels.js'], { cwd });
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck', '--declaration', 'false'], { cwd });
  rmSync(join(cwd, 'node_modules'));
  try {
    renameSync(cwd, BUILT);
  } catch (error) {
    // Another test file may have built it meanwhile.
    if (!existsSync(BUILT)) throw error;
    rmSync(cwd, { recursive: true });
  }
  return BUILT;
}

/** One of the release's entry points, by its folder: `user-agent`, `relay`, `server` or `dealer`. */
export function importReleased(folder: string) {
  return import(pathToFileURL(join(builtRelease(), 'dist', folder, 'index.js')).href);
}
