import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { dealFleet, Hushsum, scratchFolder, until } from '../support/processes.js';

const relays = [
  { name: 'north', devices: ['kitchen', 'salle à manger/1'] },
  { name: 'south', devices: ['porch'] },
  { name: 'east', devices: ['attic'] },
];
const channels = { temp: { type: 'number', min: -40, max: 85, step: 0.1 } } as const;

describe('the roles as separate processes', () => {
  it('start in any order, each from its own folder alone, sum exactly and stop cleanly', async () => {
    const { folder, out, devices } = await dealFleet({ relays, channels, period: '30s', deadline: '30s' });
    const alone = (role: 'device' | 'relay' | 'server', name?: string) => {
      const home = join(scratchFolder(), 'node');
      cpSync(folder(role, name), home, { recursive: true });
      return home;
    };
    const [serverHome, relayHomes] = [alone('server'), relays.map(({ name }) => alone('relay', name))];
    const deviceHomes = devices.map((name) => alone('device', name));
    rmSync(out, { recursive: true });

    const streaming = deviceHomes.slice(1).map((home) => new Hushsum(['agent', home]));
    const once = new Hushsum(['agent', deviceHomes[0], '--once', '{"temp":0.1}']);
    streaming[0].child.stdin!.write('{"temp":55}\nsecret 19.75\n[1]\n\n{"temp":"0.2"}\r\n');
    streaming[1].child.stdin!.write('\uFEFF{"temp":-21.5}\n');
    streaming[2].child.stdin!.end('{"temp":20}');
    await streaming[0].logged(/Skipped line 3/);
    const running = relayHomes.map((home) => new Hushsum(['relay', home]));
    await Promise.all(running.map((relay) => relay.logged(/Listening/)));
    const server = new Hushsum(['server', serverHome, '--json', '--no-http']);

    await until('a result', () => server.lines.length > 0);
    expect(server.stdout).toContain('"channels":{"temp":{"count":4,"sum":-1.2,"mean":-0.3}}');
    expect(server.lines).toMatchObject([{ round: 1, status: 'complete', devices: 4, expected: 4, absent: [] }]);
    expect(await once.exited).toBe(0);
    expect(await streaming[2].exited).toBe(0);
    expect(streaming[0].stderr).not.toContain('19.75');
    const rest = [streaming[0], streaming[1], ...running, server];
    expect(await Promise.all(rest.map((node) => node.kill()))).toEqual(rest.map(() => 0));

    const stored = new Hushsum(['results', serverHome, '--json']);
    await stored.exited;
    expect(stored.stdout).toBe(server.stdout);
  });

  it('say with their exit codes what went wrong, without a stack trace', async () => {
    const { folder, out } = await dealFleet({ relays, channels });
    const cases = [
      [
        ['agent', folder('device', 'kitchen'), '--once', '{"temp":1}', '--timeout', '200ms'],
        3,
        /no round opened in time/,
      ],
      [['agent', folder('device', 'porch'), '--once', '{"temp":4321}'], 3, /temp/],
      [['agent', folder('device', 'attic'), '--once', 'warm'], 2, /not JSON/],
      [['agent', folder('relay', 'north')], 1, /relay's folder.*hushsum relay/],
      [['server', out], 1, /whole batch/],
      [['relay', join(out, 'nowhere')], 1, /does not exist/],
      [['relay', folder('relay', 'north'), '--listen', 'a:b:c'], 2, /--listen/],
    ] as const;
    for (const [args, code, message] of cases) {
      const run = new Hushsum([...args]);
      expect(await run.exited, args.join(' ')).toBe(code);
      expect(run.stderr).toMatch(message);
      expect(run.stderr).not.toMatch(/\n\s+at |4321/);
    }
  });
});

describe('hushsum demo', () => {
  it('ends by itself, with sums that equal the true totals although devices and a relay are lost', async () => {
    const demo = new Hushsum(['demo']);
    expect(await demo.exited).toBe(0);
    const figures = (pattern: RegExp) => [...demo.stdout.matchAll(pattern)].map((match) => match[1]);
    expect(figures(/the server learned +(\d+) W/g)).toEqual(figures(/their true total +(\d+) W/g));
    expect(figures(/from (\d+) of 12/g)).toEqual(['12', '12', '10', '8']);
    expect(
      new Set([...figures(/elm-1 read +(\d+)/g).slice(0, 2), ...figures(/elm saw +(\d+)/g).slice(0, 2)]).size,
    ).toBe(3);
  });
});
