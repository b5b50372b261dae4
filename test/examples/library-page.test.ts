import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { freePort, scratchFolder, until } from '../support/processes.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const page = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');

it.each(['user-agent', 'relay', 'server', 'dealer'])('the library page names every export of %s', (role) => {
  const lists = readFileSync(join(ROOT, role, 'index.ts'), 'utf8').match(/(?<=\{)[^}]+/g);
  const names = lists.flatMap((list) => list.replace(/\w+ as /g, '').match(/\w+/g)).filter((name) => name !== 'type');
  expect(names.filter((name) => !new RegExp(`\\b${name}\\b`).test(page))).toEqual([]);
});

it("the library page's programs run together and print what it says", async () => {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/hushsum'));
  const address = async () => `address: '127.0.0.1:${await freePort()}'`;
  for (const [, source, name] of page.matchAll(/```js\n(\/\/ (\S+)\n.*?)```/gs)) {
    // The default ports may be taken on this machine.
    const moved = source
      .replace("{ name: 'north',", `$& ${await address()},`)
      .replace("{ name: 'south',", `$& ${await address()},`)
      .replace('collusion: 1,', `$& server: { ${await address()} },`);
    writeFileSync(join(cwd, name), moved);
  }
  const run = (name) => {
    const child = spawn(process.execPath, [name], { cwd, env: { ...process.env, FORCE_COLOR: '0' } });
    const program = { stdout: '', stderr: '', code: new Promise((resolve) => child.once('close', resolve)) };
    for (const stream of ['stdout', 'stderr']) child[stream].on('data', (text) => (program[stream] += text));
    onTestFinished(() => (child.kill('SIGKILL'), program.code));
    return program;
  };

  const deal = run('deal.mjs');
  expect(await deal.code, deal.stderr).toBe(0);
  const [relays, sensors, device, server] = ['relays.mjs', 'sensors.mjs', 'device.mjs', 'server.mjs'].map(run);
  expect([await server.code, await device.code], server.stderr + device.stderr).toEqual([0, 0]);
  expect(deal.stdout).toMatch(/^[0-9a-f]{16} devices\/north-1\n$/);
  expect(relays.stdout).toContain('with keys for 1000 rounds');
  await until("the sensors' receipts", () => sensors.stdout.includes('south-1 accepted 1'));
  const [line, summary] = server.stdout.trim().split('\n');
  expect(JSON.parse(line)).toMatchObject({ absent: ['south-2'], channels: { temp: { sum: 21.5 + 19 + 20.5 } } });
  for (const printed of [summary, device.stdout.trim()]) expect(page).toContain(`; // ${printed}\n`);
});
