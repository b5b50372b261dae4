import { InvalidArgumentError, type Command } from 'commander';
import type { ExportOptions } from '../../../platform/flash/export.js';
import { integer } from '../../usage.js';

const ADD_HELP = `
Example:
  hushsum provision fleet.yaml --after keys/manifest.json --rounds 365d --out next
  hushsum keys add /var/lib/hushsum/relay next/relays/north

The node may be running: it loads the batch at once and misses no round.
"hushsum refill" needs no visit at all.`;

const REVOKE_HELP = `
Example:
  hushsum keys revoke /var/lib/hushsum/relay kitchen

It cannot be undone, and holds until the name has fresh keys:
a folder from "hushsum refill --carry" or "hushsum provision".`;

const EXPORT_HELP = `
Example:
  hushsum keys export keys/devices/kitchen --out kitchen --sector-size 4096 --write-unit 4

The keys move: the folder cannot be used afterwards. See docs/microcontrollers.md.`;

function powerOfTwo(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = integer(min, max)(text);
    if (Number.isInteger(Math.log2(value))) return value;
    throw new InvalidArgumentError("Give a power of two, from your flash's data sheet.");
  };
}

export function register(program: Command): void {
  const keys = program
    .command('keys')
    .summary('install keys, shut a device out, or export keys to flash')
    .description("Change the keys in one node's folder, whether or not the node is running.");
  keys
    .command('add')
    .summary('install a batch that was carried by hand')
    .description('Check the next batch and install it beside the ones that a node has.')
    .argument('<node-dir>', 'the folder that the node runs from')
    .argument('<new-dir>', 'the same node\'s folder from "hushsum provision --after"')
    .addHelpText('after', ADD_HELP)
    .action(async (folder: string, source: string) => (await import('./add.js')).addKeys(folder, source));
  keys
    .command('export')
    .summary("move a device's keys into a flash image")
    .description("Move a device's keys into a flash image for the C library, and write a header with its channels.")
    .argument('<device-dir>', "a device's folder that no agent has run from")
    .requiredOption('--out <dir>', 'where to write flash.bin and hushsum_channels.h')
    .requiredOption('--sector-size <bytes>', 'the least that the flash can erase', powerOfTwo(512, 1 << 20))
    .requiredOption('--write-unit <bytes>', 'the least that the flash can write', powerOfTwo(1, 32))
    .option('--firmware-takes', 'your firmware works out the values of channels with take or hold')
    .addHelpText('after', EXPORT_HELP)
    .action(async (folder: string, flags: ExportOptions & { out: string }) =>
      (await import('./export.js')).exportKeys(folder, flags),
    );
  keys
    .command('revoke')
    .summary('shut a stolen device out of its relay')
    .description('Shut a device out of its relay, at once.')
    .argument('<relay-dir>', 'the folder that the relay runs from')
    .argument('<device>', "the device's name in the fleet file")
    .addHelpText('after', REVOKE_HELP)
    .action(async (folder: string, device: string) => (await import('./revoke.js')).revokeDevice(folder, device));
}
