// Installs the last commit the ways that users do, outside the checkout, and tries each installation.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const STEP_TIMEOUT_MS = 900_000;
const SERVER_TIMEOUT_MS = 60_000;
const QUIET = ['--no-audit', '--no-fund', '--prefer-offline'];

const root = mkdtempSync(join(tmpdir(), 'hushsum-install-'));
const clone = join(root, 'clone');
process.on('exit', () => rmSync(root, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

// `npm run` points these at the checkout, whose tools a user does not have.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package_|lifecycle_|config_(local_|global_)?prefix$)/.test(name),
  ),
);
env.PATH = env.PATH.split(':')
  .filter((folder) => !folder.endsWith('node_modules/.bin'))
  .join(':');

function run(cwd, command, ...args) {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    cwd,
    env,
    encoding: 'utf8',
    timeout: STEP_TIMEOUT_MS,
  });
  assert.equal(status, 0, `${command} ${args.join(' ')} failed in ${cwd}\n${error ?? ''}${stdout}${stderr}`);
  return stdout;
}

const PROGRAM = `
import { HushsumError, startAgent, type Receipt } from 'hushsum/agent';
import { defineFleet, provision } from 'hushsum/dealer';
import { startRelay } from 'hushsum/relay';
import { startServer, type RoundResult } from 'hushsum/server';

const fleet = defineFleet({
  collusion: 1,
  period: 'on-request',
  relays: [{ name: 'a', devices: 2 }, { name: 'b', devices: 2 }],
  channels: { temp: { type: 'number', min: 0, max: 50, step: 1 } },
});
const { rounds }: { rounds: number } = await provision(fleet, { rounds: 10, out: 'keys' });
console.log(rounds, new HushsumError('') instanceof Error);

export async function neverCalled(): Promise<[Receipt, RoundResult, string]> {
  // @ts-expect-error The types are real ones, not \`any\`.
  await startRelay(1);
  const receipt = await (await startAgent('')).report({ temp: 1 });
  return [receipt, await (await startServer('')).openRound(), (await startRelay('')).address];
}
`;

/** With the compiler's check of libraries on, so a type that the package forgot to ship is an error. */
function checkTypes(project) {
  const { exports } = JSON.parse(readFileSync(join(project, 'node_modules/hushsum/package.json'), 'utf8'));
  for (const entry of Object.keys(exports).filter((name) => name !== './package.json')) {
    assert.ok(PROGRAM.includes(`'hushsum${entry.slice(1)}'`), `Add the entry point ${entry} to the test program.`);
  }
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2023',
    lib: ['es2023'],
    types: ['node'],
    typeRoots: [join(clone, 'node_modules/@types')],
  };
  writeFileSync(join(project, 'program.ts'), PROGRAM);
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['program.ts'] }));
  run(project, process.execPath, join(clone, 'node_modules/typescript/bin/tsc'));
  assert.equal(run(project, process.execPath, 'program.js'), '10 true\n');
}

async function checkDashboard(cwd, hushsum) {
  const args = ['server', 'keys/server', '--listen', '127.0.0.1:0', '--http', '127.0.0.1:0'];
  const server = spawn(hushsum, args, { cwd, env, timeout: SERVER_TIMEOUT_MS });
  const exited = once(server, 'exit');
  try {
    let log = '';
    const url = await new Promise((resolve, reject) => {
      server.stderr.on('data', (text) => {
        const found = /Dashboard at (\S+)\n/.exec((log += text));
        if (found) resolve(found[1]);
      });
      exited.then(() => reject(new Error(`The server stopped.\n${log}`)), reject);
    });
    // The page, what it names, and what its scripts import in turn.
    const wanted = new Set([new URL('/', url).href]);
    for (const address of wanted) {
      const response = await fetch(address);
      const text = await response.text();
      assert.ok(response.ok && text.length > 0, `${address} gave ${response.status}`);
      for (const [, path] of text.matchAll(/(?:src=|href=|from )["']([\w./-]+\.(?:js|css|svg))["']/g))
        wanted.add(new URL(path, address).href);
    }
    for (const name of ['main.js', 'board.js', 'page.css', 'uplot.js']) {
      assert.ok(
        [...wanted].some((address) => address.endsWith(`/${name}`)),
        `The dashboard does not load ${name}.`,
      );
    }
  } finally {
    server.kill();
    await exited;
  }
}

function newFolder(title) {
  console.log(title);
  return mkdtempSync(join(root, 'user-'));
}

async function checkInProject(title, ...source) {
  const project = newFolder(title);
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  run(project, 'npm', 'install', ...QUIET, ...source);
  const hushsum = join(project, 'node_modules/.bin/hushsum');
  assert.match(run(project, hushsum, 'demo'), /sum/);
  checkTypes(project);
  await checkDashboard(project, hushsum);
}

async function checkGlobal(title, ...source) {
  const home = newFolder(title);
  mkdirSync(join(home, 'prefix/lib'), { recursive: true });
  run(home, 'npm', 'install', '--global', '--prefix', join(home, 'prefix'), ...QUIET, ...source);
  const hushsum = join(home, 'prefix/bin/hushsum');
  assert.match(run(home, hushsum, 'demo'), /sum/);
  assert.ok(
    existsSync(join(home, 'prefix/lib/node_modules/hushsum/deploy/hushsum-relay.service')),
    'deploy/ is missing.',
  );
  run(home, hushsum, 'init');
  run(home, hushsum, 'provision', 'fleet.yaml', '--rounds', '10', '--out', 'keys');
  await checkDashboard(home, hushsum);
}

console.log(`Packing a fresh clone with npm ${run(root, 'npm', '--version').trim()}`);
run(root, 'git', 'clone', '--quiet', fileURLToPath(new URL('..', import.meta.url)), clone);
run(clone, 'npm', 'ci', '--ignore-scripts', '--include=dev', ...QUIET);
run(clone, 'npm', 'pack', '--pack-destination', root);
const tarball = join(
  root,
  readdirSync(root).find((name) => name.endsWith('.tgz')),
);
const gitUrl = `git+${pathToFileURL(clone).href}`;

await checkInProject('The tarball', tarball);
await checkInProject(
  'The tarball, with no scripts or optional packages',
  '--omit=optional',
  '--ignore-scripts',
  tarball,
);
await checkGlobal('The tarball, globally', '--omit=optional', '--ignore-scripts', tarball);
// npm 12 takes no git URL without --allow-git.
await checkInProject('A git URL', '--allow-git=all', gitUrl);
// Without this flag npm links to a temporary clone, and deletes it.
await checkGlobal('A git URL, globally', '--install-links', '--allow-git=all', gitUrl);
console.log('Every installation works.');
