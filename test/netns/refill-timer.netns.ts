// The dealer's shell commands in docs/co-operative.md, as they stand, under a real systemd: the timer refills a fleet, and still
// does after a home has joined. Addresses and times are swapped, and no home runs, since failed rounds spend keys too.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { until } from '../support/processes.js';
import { bootSystemd } from './booted-systemd.js';

const SUDO = 'sudo() { if [ "$1" = -u ]; then runuser -u "$2" -- "${@:3}"; else "$@"; fi; }';
const SWAPS = [
  ['https://hub.example.org', 'http://127.0.0.1:8080'],
  ...['hub', 'north', 'south', 'east'].map((host, index) => [`${host}.example.org:8883`, `127.0.0.1:${8883 + index}`]),
  [/^(period|deadline): \w+/gm, '$1: 1s'],
  [/--rounds \d+d/g, '--rounds 20'],
  ['--in 1d', '--in 5s'],
  [/^.*caddy.*\n/gm, ''],
];
const swapped = (file) => SWAPS.reduce((text, [from, to]) => text.replaceAll(from, to), readFileSync(file, 'utf8'));
const block = (page, words) =>
  [...swapped(`docs/${page}.md`).matchAll(/```sh\n([^]*?)```/g)].find(([, text]) => text.includes(words))[1];

it.runIf(process.getuid() === 0)('the timer of the guide refills a fleet, before and after a join', async () => {
  const { lib, sh } = await bootSystemd();
  function bash(script) {
    writeFileSync(join(lib, 'script'), `USER=root; cd /tmp; ${SUDO}\n${script}`);
    const { text, status } = sh('bash -e /var/lib/script');
    expect(status, text).toBe(0);
    return text;
  }
  const guide = (words) => bash(block('co-operative', words));
  const dealings = () => sh('journalctl -u hushsum-refill').text.match(/The relays have their parcels/g)?.length ?? 0;

  writeFileSync(join(lib, 'fleet.yaml'), swapped('examples/co-operative/fleet.yaml'));
  bash(`chmod 755 /var/lib; mkdir -p /etc/hushsum /var/lib/hushsum /run/keys /etc/systemd/system
    install -m 644 /var/lib/fleet.yaml /etc/hushsum
    cd /run/units
    sed -i -E 's/^(On.*Sec)=.*/\\1=2s\\nAccuracySec=100ms/' hushsum-refill.timer
    for role in south east; do sed "s#hushsum/relay#hushsum/$role#" hushsum-relay.service > hushsum-$role.service; done
    systemctl daemon-reload`);
  guide('hushsum provision');
  guide('server.env');
  const folders = { server: 'server', relay: 'relays/north', south: 'relays/south', east: 'relays/east' };
  for (const [role, folder] of Object.entries(folders))
    bash(`mv keys/${folder} /run/keys/node\n${block('raspberry-pi', 'role=relay').replace('=relay', `=${role}`)}`);
  await until('the server', () => sh('journalctl -u hushsum-server').text.includes('Dashboard at'));

  expect(guide('refill.env')).toContain('The keys are not running low');
  await until('a refill', () => dealings() > 0, 60_000);

  // The timer runs here every few seconds, and would hold the dealer's folder.
  bash(`systemctl stop hushsum-refill.timer hushsum-refill; sed -i '/name: north/s/10/11/' /etc/hushsum/fleet.yaml`);
  expect(guide('--out /tmp/new')).toContain('/tmp/new/devices/north-11');
  const before = dealings();
  bash('systemctl start hushsum-refill.timer hushsum-refill');
  await until('another refill', () => dealings() > before, 60_000);
});
