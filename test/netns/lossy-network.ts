import { execFileSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { findProgram } from '../support/needs.js';

export type Site = 'devices' | 'relays' | 'server';

/** The addresses exist only inside the namespaces, which have no route to anywhere else. */
export const HOSTS = { relays: '10.77.1.1', server: '10.77.2.1' };
const CABLES = [
  { name: 'lower', subnet: '10.77.1', parent: 'relays', child: 'devices' },
  { name: 'upper', subnet: '10.77.2', parent: 'server', child: 'relays' },
] as const;

export function requireNamespaces() {
  if (process.platform !== 'linux' || process.getuid?.() !== 0) {
    throw new Error('This test makes network namespaces, which needs Linux and root. Run "sudo npm run test:netns".');
  }
  if (!findProgram('ip') || !findProgram('nft'))
    throw new Error('This test needs ip and nft. Install iproute2 and nftables.');
}

/**
 * Packets are dropped as they arrive. A drop on the way out would be reported to the sender's TCP, which a real
 * network does not do.
 */
function rules(cable: string, percent: number) {
  return `table ip ${cable} {
    counter arrived {}
    counter dropped {}
    counter merged {}
    chain loss {
      type filter hook prerouting priority -300;
      iifname != "${cable}" accept
      counter name arrived
      meta length > 1500 counter name merged
      numgen random mod 100 < ${percent} counter name dropped drop
    }
  }`;
}

/** devices — relays — server: three namespaces and two cables that lose IP packets both ways. Removed when the test ends. */
export function lossyNetwork(percent: number) {
  const program = findProgram('ip')!;
  const ip = (command: string, input?: string) =>
    execFileSync(program, command.split(' '), { input, encoding: 'utf8' });
  const namespace = (site: Site) => `hushsum-${process.pid}-${percent}-${site}`;
  const nft = (site: Site, command: string, input?: string) =>
    ip(`netns exec ${namespace(site)} ${findProgram('nft')} ${command}`, input);

  for (const site of ['devices', 'relays', 'server'] as const) {
    ip(`netns add ${namespace(site)}`);
    onTestFinished(() => void ip(`netns delete ${namespace(site)}`));
    ip(`-n ${namespace(site)} link set lo up`);
  }
  for (const { name, subnet, parent, child } of CABLES) {
    ip(`-n ${namespace(parent)} link add ${name} type veth peer name ${name} netns ${namespace(child)}`);
    for (const [index, site] of [parent, child].entries()) {
      // A veth otherwise passes up to 64 KB as one packet, and one draw would decide the fate of forty.
      ip(`-n ${namespace(site)} link set ${name} gso_max_segs 1 up`);
      ip(`-n ${namespace(site)} address add ${subnet}.${index + 1}/24 dev ${name}`);
      nft(site, '-f -', rules(name, percent));
    }
  }

  return {
    /** The words that run a command at a site. */
    at: (site: Site) => [program, 'netns', 'exec', namespace(site)],
    /** Packet counts for each of the four directions. */
    counters: () =>
      CABLES.flatMap(({ name, parent, child }) =>
        [
          [child, parent],
          [parent, child],
        ].map(([from, to]) => {
          const { nftables } = JSON.parse(nft(to, `-j list counters table ip ${name}`));
          const packets = (wanted: string): number =>
            nftables.find(({ counter }) => counter?.name === wanted).counter.packets;
          return {
            way: `${from} to ${to}`,
            arrived: packets('arrived'),
            dropped: packets('dropped'),
            merged: packets('merged'),
          };
        }),
      ),
  };
}
