#!/usr/bin/env node
// The `hushsum` program: finds the command, and turns any failure into a message and an exit code.
import { readFileSync } from 'node:fs';
import { setDefaultAutoSelectFamilyAttemptTimeout } from 'node:net';
import { Command } from 'commander';
import { ADDRESS_ATTEMPT_MS } from '../protocol/wire/address.js';
import { HushsumError } from '../scheme/error.js';
import { printable } from './terminal.js';
import { UsageError } from './usage.js';

const COMMANDS = [
  'demo',
  'init',
  'plan',
  'provision',
  'refill',
  'server',
  'relay',
  'agent',
  'status',
  'keys',
  'results',
  'audit',
  'replay',
  'simulate',
];
const EXIT_USAGE = 2;

function fail(error: unknown): void {
  const expected = error instanceof HushsumError;
  const text = expected
    ? error.message
    : `hushsum hit a bug; please report it. ${(error as Error).stack ?? String(error)}`;
  process.stderr.write(`${text.split('\n').map(printable).join('\n')}\n`);
  process.exitCode = error instanceof UsageError ? EXIT_USAGE : 1;
}

// A reader such as `head` has seen enough. Commands that hold resources treat that like SIGTERM.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE')
    fail(new HushsumError(`Cannot write the output (${error.code}). Check where it goes.`, 'disk'));
  if (!process.emit('SIGTERM', 'SIGTERM')) process.exit();
});
process.stderr.on('error', () => undefined);

// For connections that libraries make, such as those to the operator's own broker.
setDefaultAutoSelectFamilyAttemptTimeout(ADDRESS_ATTEMPT_MS);

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};
const program = new Command('hushsum')
  .description('Adds up the readings of a sensor fleet without anyone seeing a single one.')
  .version(version)
  .showHelpAfterError('(Add --help for usage.)')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT_USAGE))
  .addHelpText('after', '\nNew here? Try "hushsum demo", then "hushsum init". Every command has its own --help.');

// A device loads only the command it runs.
const named = COMMANDS.filter((name) => name === process.argv[2]);
for (const name of named.length > 0 ? named : COMMANDS) {
  ((await import(`./commands/${name}/command.js`)) as { register(program: Command): void }).register(program);
}
await program.parseAsync().catch(fail);
