import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { freePort, MAIN, scratchFolder, until } from '../support/processes.js';

const page = readFileSync('README.md', 'utf8');

it("the README's fleet keeps giving sums, stops as it says, and its program reports", async () => {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(process.cwd(), join(cwd, 'node_modules/hushsum'));
  symlinkSync(MAIN, join(cwd, 'node_modules/.bin/hushsum'));
  // The default ports may be taken on this machine.
  const moves = [];
  for (const port of [8883, 8884, 8885, 8886]) moves.push(`s/:${port}/:${await freePort()}/`);
  const script = /```sh\n(hushsum init.*?)```/s
    .exec(page)[1]
    .replace('\n', `\nsed -i '${moves.join(';')}' fleet.yaml\n`);
  writeFileSync(join(cwd, 'report.mjs'), /```js\n(.*?)```/s.exec(page)[1]);

  const PATH = `${join(cwd, 'node_modules/.bin')}:${process.env.PATH}`;
  const env = { ...process.env, PATH, NO_COLOR: '1' };
  const http = `HUSHSUM_HTTP=127.0.0.1:${await freePort()} hushsum server`;
  // Job control is on, as in a terminal. The server's id is noted, to stand in for Ctrl-C.
  const typed = `set -m\n${script.replace(/^hushsum server(.*?)#.*/m, `${http}$1 & echo $! > pid; wait $!`)}`;
  const shell = spawn('bash', ['-c', `trap 'kill $(jobs -p); wait' EXIT\n${typed}`], { cwd, env, timeout: 150_000 });
  const ended = once(shell, 'close');
  onTestFinished(() => (shell.kill(), ended));
  let output = '';
  for (const stream of [shell.stdout, shell.stderr]) stream.on('data', (text) => (output += text));

  const sums = () => output.match(/^.*complete.*\b129\b.*$/gm) ?? [];
  await until('three sums of six times 21.5', () => sums().length >= 3, 100_000).catch(() => expect.fail(output));

  // The kitchen's agent makes way for the program.
  const status = spawn(process.execPath, [MAIN, 'status', 'keys/devices/kitchen', '--json'], { cwd });
  process.kill(JSON.parse(Buffer.concat(await status.stdout.toArray())).pid);
  await until('the program to report', async () => {
    const program = spawn(process.execPath, ['report.mjs'], { cwd, env, timeout: 30_000 });
    return String(Buffer.concat(await program.stdout.toArray())).includes("status: 'accepted'");
  });

  process.kill(Number(readFileSync(join(cwd, 'pid'), 'utf8')), 'SIGINT');
  // The pipes close only when every process that the script started has gone.
  await ended;
}, 180_000);
