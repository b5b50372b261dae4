import type { Command } from 'commander';
import { HushsumError } from '../../../scheme/error.js';
import { printable } from '../../terminal.js';

const CURES: Record<string, string> = {
  EEXIST: 'it already exists, and init never overwrites. Choose another name, or move the old one away.',
  ENOENT: 'its folder does not exist. Create the folder first.',
};

async function writeFleetFile(file: string): Promise<void> {
  const [{ writeFile }, { FLEET_TEMPLATE }] = await Promise.all([import('node:fs/promises'), import('./template.js')]);
  try {
    await writeFile(file, FLEET_TEMPLATE, { flag: 'wx' });
  } catch (error) {
    const { code = 'unknown error' } = error as NodeJS.ErrnoException;
    const cure = CURES[code] ?? `the system refused (${code}). Choose a place where you can write.`;
    throw new HushsumError(`Cannot write ${printable(file)}: ${cure}`, 'disk');
  }
  const word = /^[\w./-]+$/.test(file) ? file : `'${printable(file).replaceAll("'", String.raw`'\''`)}'`;
  process.stderr.write(
    `Wrote ${printable(file)}. It runs on this machine as it is. Edit it, then:\n` +
      `  hushsum plan ${word}\n` +
      `  hushsum provision ${word} --rounds 30d --out keys --dealer dealer\n`,
  );
}

export function register(program: Command): void {
  program
    .command('init')
    .summary('write a commented fleet file to start from')
    .description('Write a commented fleet file that runs on this machine as it is. Never overwrites a file.')
    .argument('[file]', 'where to write it', 'fleet.yaml')
    .addHelpText('after', '\nExample:\n  hushsum init\n  hushsum plan fleet.yaml')
    .action(writeFleetFile);
}
