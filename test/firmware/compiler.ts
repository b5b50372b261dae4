// Builds C for the tests, with every warning an error.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const LIBRARY = fileURLToPath(new URL('../../user-agent/c', import.meta.url));
export const testSource = (name: string) => fileURLToPath(new URL(`c/${name}`, import.meta.url));
export const WARNINGS = '-std=c99 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wvla -Werror'.split(' ');

/** Resolves to what the program printed, and rejects unless it ends well. */
export async function run(program: string, args: string[], cwd?: string) {
  return (await promisify(execFile)(program, args, { cwd, timeout: 120_000 })).stdout;
}

export async function compile(folder: string, name: string, args: string[], compiler = 'gcc') {
  await run(compiler, [...WARNINGS, `-I${LIBRARY}`, `-I${folder}`, '-o', name, ...args], folder);
  return join(folder, name);
}
