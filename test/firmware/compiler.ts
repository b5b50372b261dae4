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

export const inLibrary = (...names: string[]) => names.map((name) => join(LIBRARY, name));
export const CORE = inLibrary('device.c', 'encode.c', 'flash.c', 'message.c');
export const WHOLE = [...CORE, ...inLibrary('parcel.c', 'transfer.c')];
/** A chip, a parent and ciphers for the library to run against on this machine. */
export const BENCH = [
  testSource('chip.c'),
  testSource('parent.c'),
  ...inLibrary('example/crypto_mbedtls.c'),
  '-lmbedcrypto',
];
export const CORTEX_M3 = ['--specs=picolibc.specs', '-mcpu=cortex-m3', '-mthumb', '-Os'];
