import type { Command } from 'commander';

const ADD_HELP = `
Example:
  hushsum provision fleet.yaml --after keys/manifest.json --rounds 525600 --out next
  hushsum keys add /var/lib/hushsum/relay next/relays/north

The node may be running: it loads the batch at once and misses no round. "hushsum refill" needs no visit at all.`;

const REVOKE_HELP = `
Example:
  hushsum keys revoke /var/lib/hushsum/relay kitchen

It cannot be undone, and holds until the name has fresh keys: a folder from "hushsum refill --carry" or "hushsum provision".`;

export function register(program: Command): void {
  const keys = program
    .command('keys')
    .summary('install the next batch of keys, or shut a device out')
    .description("Changes the keys in one node's folder, whether or not the node is running.");
  keys
    .command('add')
    .description('Checks the next batch and installs it beside the ones that a node has.')
    .argument('<node-dir>', 'the folder that the node runs from')
    .argument('<new-dir>', 'the same node\'s folder from "hushsum provision --after"')
    .addHelpText('after', ADD_HELP)
    .action(async (folder: string, source: string) => (await import('./add.js')).addKeys(folder, source));
  keys
    .command('revoke')
    .description('Shuts a device out of its relay, at once.')
    .argument('<relay-dir>', 'the folder that the relay runs from')
    .argument('<device>', "the device's name in the fleet file")
    .addHelpText('after', REVOKE_HELP)
    .action(async (folder: string, device: string) => (await import('./revoke.js')).revokeDevice(folder, device));
}
