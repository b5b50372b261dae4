import { spawnSync } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export type Need = 'arm' | 'cc' | 'openssl' | 'qemu' | 'wolfssl' | 'chromium' | 'mosquitto' | 'promtool' | 'python';

/** Debian's own Python, which sees the python3-cbor2 package whatever comes first on PATH. */
const SYSTEM_PYTHON = '/usr/bin/python3';

const CURES: Record<Need, string> = {
  arm: 'install gcc-arm-none-eabi and picolibc-arm-none-eabi',
  cc: 'install gcc and libmbedtls-dev',
  openssl: 'install openssl',
  qemu: 'install qemu-system-arm',
  wolfssl: 'install gcc and libwolfssl-dev',
  chromium: 'install chromium, or set CHROMIUM to its path',
  mosquitto: 'install mosquitto',
  promtool: 'install prometheus',
  python: 'install python3-cbor2 and mosquitto-clients',
};

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Looks on PATH, then in the sbin folders, which an ordinary user's PATH leaves out. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return folders.map((folder) => join(folder, name)).find(isProgram);
}

/** A C compiler, if it finds that header. */
function compilerWith(name: string, header: string, ...flags: string[]): string | undefined {
  const path = findProgram(name);
  return path && spawnSync(path, [...flags, '-E', '-'], { input: `#include <${header}>` }).status === 0
    ? path
    : undefined;
}

/** The program to run for a need, or undefined where it is not met. */
export function pathOf(name: Need): string | undefined {
  switch (name) {
    case 'arm':
      return compilerWith('arm-none-eabi-gcc', 'semihost.h', '--specs=picolibc.specs');
    case 'cc':
      return compilerWith('gcc', 'mbedtls/version.h');
    case 'wolfssl':
      return compilerWith('gcc', 'wolfssl/version.h');
    case 'qemu':
      return findProgram('qemu-system-arm');
    case 'chromium':
      if (process.env.CHROMIUM) return [process.env.CHROMIUM].find(isProgram);
      return findProgram('chromium') ?? findProgram('chromium-browser');
    case 'mosquitto':
    case 'openssl':
    case 'promtool':
      return findProgram(name);
    case 'python':
      return findProgram('mosquitto_pub') && spawnSync(SYSTEM_PYTHON, ['-c', 'import cbor2']).status === 0
        ? SYSTEM_PYTHON
        : undefined;
  }
}

/** For `describe.skipIf(!needs('chromium'))`. With HUSHSUM_NO_SKIP=1 an unmet need fails the file instead. */
export function needs(name: Need): boolean {
  if (pathOf(name)) return true;
  if (process.env.HUSHSUM_NO_SKIP === '1')
    throw new Error(`HUSHSUM_NO_SKIP=1, but ${name} is missing: ${CURES[name]}.`);
  process.stderr.write(`Skipping the tests that need ${name}: ${CURES[name]}.\n`);
  return false;
}
