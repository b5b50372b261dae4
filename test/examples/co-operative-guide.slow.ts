// Runs the hushsum commands of docs/co-operative.md, and those of the units that it turns on, with the example's thirty homes.
// Only addresses, paths and times are swapped. The first home and the one that joins are processes that read a real Mosquitto;
// the others run inside this test, to spare the CPU.
import { once } from 'node:events';
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startAgent } from '../../dist/user-agent/index.js';
import { silentLogger } from '../../platform/node/log.js';
import { homeBroker } from '../support/mosquitto.js';
import { needs } from '../support/needs.js';
import { freePort, Hushsum, scratchFolder, until } from '../support/processes.js';

const PAGE = readFileSync('docs/co-operative.md', 'utf8').replaceAll('\\\n', '');
const COMMANDS = [...PAGE.matchAll(/^(?:sudo (?:-u hushsum )?)?hushsum (.+)$/gm)].map(([, command]) => command);
const TOKEN = 'the-token-of-this-test';

/** What the page writes to /etc/hushsum/NAME.env. */
function settings(name) {
  const [, block, line] = new RegExp(`/${name}.env <<'END'\n([^]*?)\nEND|echo (\\S+) .*/${name}.env`).exec(PAGE) ?? [];
  return block ?? line ?? '';
}

it.skipIf(!needs('mosquitto'))(
  'the guide leads to a CSV of exactly what the meters rose',
  { timeout: 180_000 },
  async () => {
    const root = scratchFolder();
    const [http, broker] = [`127.0.0.1:${await freePort()}`, await homeBroker('meter', 'PASSWORD')];
    const day = (offset) => new Date(Date.now() + offset * 86_400_000).toISOString().slice(0, 10);
    const swaps = [
      ['https://hub.example.org', `http://${http}`],
      ['mqtt://localhost', broker.url],
      [/\/etc\/hushsum|\/var\/lib\/hushsum|\/tmp(?=\/new)/g, '.'],
      ['--since 2027-03 --until 2027-04', `--since ${day(-2)} --until ${day(2)}`],
      [/^(period|deadline): \w+/gm, '$1: 2s'],
      ['--rounds 90d', '--rounds 9m'],
      ['--rounds 30d', '--rounds 6m'],
      ['--in 1d', '--in 8s'],
    ];
    for (const host of ['hub', 'north', 'south', 'east'])
      swaps.push([`${host}.example.org:8883`, `127.0.0.1:${await freePort()}`]);
    const swapped = (text) => swaps.reduce((result, [from, to]) => result.replaceAll(from, to), text);
    const read = (file) => readFileSync(join(root, file), 'utf8');

    const unrun = new Set(COMMANDS);
    /** Runs the page's one command that matches, which must succeed, and gives what it prints. */
    async function run(pattern) {
      const matching = COMMANDS.filter((command) => pattern.test(command));
      expect(matching).toHaveLength(1);
      unrun.delete(matching[0]);
      const [command] = swapped(matching[0]).split(' > ');
      const program = new Hushsum(command.split(/ +/), { cwd: root });
      expect(await program.exited, program.stdout + program.stderr).toBe(0);
      return program.stdout;
    }
    /** Does what systemd does with a unit, on a machine whose folder is `folder`. */
    function service(unit, folder = unit, more = {}) {
      const lines = [...swapped(settings(unit)).matchAll(/^(\w+)=(.*)$/gm)];
      const env = { ...Object.fromEntries(lines.map(([, name, value]) => [name, value])), ...more };
      const [, command] = /^ExecStart=.* hushsum ([^'\n]+)/m.exec(
        readFileSync(`deploy/hushsum-${unit}.service`, 'utf8'),
      );
      const words = swapped(command).replace(`./${unit}`, folder).replace('$HUSHSUM_REFILL', env.HUSHSUM_REFILL);
      return new Hushsum(words.split(' '), { cwd: root, env });
    }
    const api = (path) =>
      fetch(`http://${http}/api/${path}`, { headers: { Authorization: `Bearer ${TOKEN}` } }).then(
        (response) => response.json(),
        () => undefined,
      );

    writeFileSync(join(root, 'fleet.yaml'), swapped(readFileSync('examples/co-operative/fleet.yaml', 'utf8')));
    writeFileSync(join(root, 'token'), TOKEN, { mode: 0o600 });
    const [plan] = await Promise.all([run(/^plan/), run(/^provision/)]);
    expect(plan).toContain('15 of 30 devices');
    for (const [role, folder] of Object.entries({ server: 'server', relay: 'relays/north', agent: 'devices/north-1' }))
      renameSync(join(root, 'keys', folder), join(root, role));

    const publisher = await connectAsync(broker.url, { username: 'meter', password: 'PASSWORD' });
    onTestFinished(() => publisher.endAsync(true));
    const [, topic, sample] = /^(tele\S+) (\{.*)$/m.exec(PAGE);
    const tasmota = (on) => (kWh) => publisher.publish(on, sample.replace(/(?<="Total":)[\d.]+/, kWh));
    const meters = [{ wh: 235_755, send: tasmota(topic) }];
    const server = service('server', 'server', { HUSHSUM_HTTP: http });
    for (const folder of ['relay', 'keys/relays/south', 'keys/relays/east']) service('relay', folder);
    service('agent');
    for (const name of readdirSync(join(root, 'keys/devices'))) {
      const agent = await startAgent(join(root, 'keys/devices', name), { log: silentLogger });
      onTestFinished(() => agent.stop());
      meters.push({ wh: 1_000_003 * meters.length, send: (energy) => void agent.observe({ energy }) });
    }
    const ticking = setInterval(() => meters.forEach(({ wh, send }) => send(wh / 1000)), 500);
    onTestFinished(() => clearInterval(ticking));

    let risenWh = 0;
    const newest = async () => (await api('results?order=newest-first&limit=1'))?.results[0] ?? { round: 0 };
    /** Waits for a round that opened after now and counts every home. */
    async function wholeRound() {
      const now = Date.now();
      const isWhole = ({ time, devices }) => Date.parse(time) > now && devices === meters.length;
      await until(`a round of ${meters.length} homes`, async () => isWhole(await newest()), 60_000).catch((cause) => {
        throw new Error(server.stdout + server.stderr, { cause });
      });
    }
    /** A failed round loses its energy, and starting a process can stall the homes in here. So nothing starts meanwhile. */
    async function useEnergy() {
      await wholeRound();
      meters.forEach((meter, index) => {
        meter.wh += 101 + 7 * index;
        risenWh += 101 + 7 * index;
        meter.send(meter.wh / 1000);
      });
      await wholeRound();
    }
    // Caddy answers 502 while the server is down, and the timer's log must not blame the address.
    const proxy = createServer((_, response) => response.writeHead(502).end());
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void proxy.close());
    const early = service('refill', 'refill', {
      HUSHSUM_REFILL: `--rounds 6m --to http://127.0.0.1:${proxy.address().port}`,
    });
    expect(await early.exited).toBe(1);
    expect(early.stderr).toContain('is down behind its proxy');
    await useEnergy();

    const timer = service('refill');
    for (const status of await Promise.all([run(/^status.*relay/), run(/^status.*agent/)]))
      expect(status).toMatch(/Link .*: connected/);
    expect(await timer.exited).toBe(0);
    expect(timer.stdout + timer.stderr).toContain(/The log should say `(.+?)`/.exec(PAGE)[1]);

    const [, before, after] = /change north's `(.+?)` to `(.+?)`/.exec(PAGE);
    writeFileSync(join(root, 'fleet.yaml'), read('fleet.yaml').replace(before, after));
    await run(/^refill/);
    // The two homes share one broker here, so the second needs a topic of its own.
    service('agent', swapped(/with the folder `(.+?)`/.exec(PAGE)[1]), { HUSHSUM_TOPIC: `${topic}2` });
    meters.push({ wh: 42_000, send: tasmota(`${topic}2`) });
    await useEnergy();
    await wholeRound();

    const [csv, month] = await Promise.all([run(/^results.*--wide/), run(/^results.*--every/)]);
    await vi.waitFor(() => wholeRound().then(() => run(/^status.*server/)), { timeout: 60_000 });
    const [header, ...rows] = csv.trim().split(/\r?\n/);
    const column = header.split(',').indexOf(`"${/the total under `(.+?)`/.exec(PAGE)[1]}"`);
    expect(rows.reduce((wh, row) => wh + Math.round(1000 * Number(row.split(',')[column])), 0)).toBe(risenWh);
    const months = [...month.matchAll(/sum ([\d.]+) kWh/g)];
    expect(months.reduce((wh, [, kWh]) => wh + Math.round(1000 * Number(kWh)), 0)).toBe(risenWh);
    expect([...unrun]).toEqual([]);
  },
);
