// What a build shows from outside when it runs: commands, flags, routes, metrics and the fields of its output.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Command } from 'commander';
import { freePort, scratchFolder, until } from '../support/processes.js';

export async function commandFacts(root: string) {
  const program = new Command('hushsum');
  const folder = join(root, 'dist/cli');
  const names = [...run(root, '--help').matchAll(/^ {2}([a-z]+) /gm)].map(([, name]) => name);
  for (const name of names.filter((each) => each !== 'help')) {
    const file = [`commands/${name}/command.js`, `${name}.js`].map((path) => join(folder, path)).find(existsSync);
    (await import(pathToFileURL(file).href)).register(program);
  }
  function* describe(command, path) {
    yield `command ${path}: exists`;
    for (const [place, { required, variadic }] of command.registeredArguments.entries()) {
      yield `command ${path}(${place}): ${variadic ? 'words' : 'word'}`;
      if (required) yield `needs ${path}(${place})`;
    }
    for (const { long, short, required, optional, mandatory, envVar, defaultValue, argChoices } of command.options) {
      const flag = `command ${path}.${long}:`;
      if (required || optional) yield `${flag} with a value`;
      if (!required) yield `${flag} without a value`;
      if (short) yield `${flag} also ${short}`;
      if (envVar) yield `${flag} also ${envVar}`;
      if (defaultValue !== undefined) yield `${flag} by default ${JSON.stringify(defaultValue)}`;
      for (const choice of argChoices ?? []) yield `${flag} may be ${choice}`;
      if (mandatory) yield `needs ${path}.${long}`;
    }
    for (const inner of command.commands) yield* describe(inner, `${path}.${inner.name()}`);
  }
  return [...describe(program, 'hushsum')];
}

function run(root: string, ...args: string[]) {
  return spawnSync(process.execPath, [join(root, 'dist/cli/main.js'), ...args], { encoding: 'utf8' }).stdout;
}

/** With `exact`, each value itself is a fact: the input is fixed, so another value would be another meaning. */
function* jsonFacts(value, path: string, exact: boolean) {
  if (value === null || typeof value !== 'object')
    yield `${path}: ${exact ? JSON.stringify(value) : value === null ? null : typeof value}`;
  else if (Array.isArray(value) && value.length === 0) yield `${path}: []`;
  else for (const [key, inner] of Object.entries(value)) yield* jsonFacts(inner, `${path}.${key}`, exact);
}

function* bodyFacts(text: string, type: string, path: string, exact: boolean) {
  if (type.includes('json')) yield* jsonFacts(JSON.parse(text), path, exact);
  if (type.includes('csv'))
    yield* text
      .trim()
      .split(/\r?\n/)
      .map((row) => `${path}: row ${row}`);
  for (const [, name, kind] of text.matchAll(/^# TYPE (hushsum_\w+) (\w+)/gm)) yield `${path}.${name}: ${kind}`;
  for (const [, name, label] of text.matchAll(/^(hushsum_\w+)\{(\w+)=/gm)) {
    // Events are counted only once they have happened.
    if (name !== 'hushsum_events_total') yield `${path}.${name}: by ${label}`;
  }
}

/** Runs the server and a relay of the stored version 1 fleet, and asks them everything that the docs promise. */
export async function runningFacts(root: string) {
  const fleet = scratchFolder();
  cpSync('test/fixtures/format-1', fleet, { recursive: true });
  const [server, relay] = [join(fleet, 'server'), join(fleet, 'relays/a')];
  const facts = [];
  const printed = (label, type, exact, text) => facts.push(...bodyFacts(text, type, `output ${label}`, exact));
  printed('results --json', 'json', true, run(root, 'results', server, '--json').split('\n')[0]);
  printed('results --csv', 'csv', true, run(root, 'results', server, '--csv').split('\n').slice(0, 12).join('\n'));
  printed('plan --json', 'json', false, run(root, ...'plan --relays 3 --devices 2 --collusion 1 --json'.split(' ')));

  const ports = { server: await freePort(), relay: await freePort(), nobody: await freePort() };
  const nowhere = ['--connect', `127.0.0.1:${ports.nobody}`];
  const children = [
    ['server', server],
    ['relay', relay, ...nowhere],
  ].map((args) =>
    spawn(
      process.execPath,
      [join(root, 'dist/cli/main.js'), ...args, '--listen', '127.0.0.1:0', '--http', `127.0.0.1:${ports[args[0]]}`],
      { stdio: 'ignore', timeout: 50_000 },
    ),
  );
  const ended = Promise.all(children.map((child) => once(child, 'exit')));
  try {
    const routes = [
      ['server', '/'],
      ['server', '/healthz'],
      ['server', '/metrics'],
      ['server', '/api/status'],
      ['server', '/api/events'],
      ['server', '/api/results?after=2&before=4', true],
      ['server', '/api/results.csv?after=2&before=4', true],
      ['server', '/api/results?limit=x'],
      ['relay', '/healthz'],
      ['relay', '/metrics'],
    ];
    for (const [role, route, exact] of routes) {
      const response = await until(route, () => fetch(`http://127.0.0.1:${ports[role]}${route}`).catch(() => null));
      const [path, type] = [`route ${role} ${route}`, response.headers.get('content-type').split(';')[0]];
      facts.push(`${path}: ${response.status} ${type}`);
      if (type === 'text/event-stream') await response.body.cancel();
      else facts.push(...bodyFacts(await response.text(), type, path, exact));
    }
    // Nothing can open a round here, so a route that is still there keeps the caller waiting.
    const opening = fetch(`http://127.0.0.1:${ports.server}/api/rounds`, {
      method: 'POST',
      signal: AbortSignal.timeout(300),
    });
    facts.push(
      `route server POST /api/rounds: ${await opening.then(
        ({ status }) => status,
        () => 'waits',
      )}`,
    );
    printed('status --json', 'json', false, run(root, 'status', server, '--json'));
  } finally {
    for (const child of children) child.kill();
    await ended;
  }
  return facts;
}
