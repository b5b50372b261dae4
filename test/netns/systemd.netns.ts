import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { dealFleet, until } from '../support/processes.js';
import { bootSystemd } from './booted-systemd.js';

const UNITS = 'hushsum-server hushsum-relay hushsum-agent';

it.runIf(process.getuid() === 0)(
  'the shipped units give sums, and come back after any of their processes dies',
  async () => {
    const relays = ['a', 'b'].map((name) => ({ name, devices: 1 }));
    const { folder } = await dealFleet({ relays, collusion: 0, period: '1s', deadline: '900ms' }, 500);
    const { lib, sh } = await bootSystemd();
    const folders = {
      server: ['server'],
      relay: ['relay', 'a'],
      agent: ['device', 'a-1'],
      relay2: ['relay', 'b'],
      agent2: ['device', 'b-1'],
    };
    for (const [name, node] of Object.entries(folders))
      cpSync(folder(...node), join(lib, 'hushsum', name), { recursive: true });

    // The second relay and device run from copies of the units. The sensor ignores a broken pipe, as a shell loop does.
    const started = sh(`
    chown -R hushsum: /var/lib/hushsum/*
    mkdir /etc/hushsum
    printf '#!/bin/sh\\nwhile :; do /bin/echo "{\\\\"value\\\\":7}"; sleep 0.3; done\\n' > /etc/hushsum/sensor
    chmod 755 /etc/hushsum/sensor
    cd /run/units
    sed -i 's/^RestartSec=.*/RestartSec=200ms/' hushsum-*.service
    for role in relay agent; do sed "s#hushsum/$role#&2#" hushsum-$role.service > hushsum-\${role}2.service; done
    systemctl daemon-reload
    systemctl start ${UNITS} hushsum-relay2 hushsum-agent2`);
    expect(started).toEqual({ text: '', status: 0 });

    const sums = () => sh('hushsum results /var/lib/hushsum/server --json').text.match(/"sum":14\b/g)?.length ?? 0;
    const anotherSum = async () => {
      const before = sums();
      await until('another sum', () => sums() > before + 1, 40_000).catch((error) => {
        throw new Error(sh('journalctl --no-pager -n 60').text, { cause: error });
      });
    };
    const property = (unit, name) => sh(`systemctl show --value --property ${name} ${unit}`).text.trim();
    await anotherSum();

    for (const unit of UNITS.split(' ')) {
      expect(sh(`cat /proc/${property(unit, 'MainPID')}/comm`).text).toBe('node\n');
      sh(`systemctl kill --kill-who=main --signal=KILL ${unit}`);
      await until(`${unit} to restart`, () => property(unit, 'NRestarts') === '1');
      await anotherSum();
    }
    const agent = property('hushsum-agent', 'MainPID');
    sh(`kill $(cat /proc/${agent}/task/${agent}/children)`);
    await until('a restart after the sensor died', () => property('hushsum-agent', 'NRestarts') === '2');
    await anotherSum();

    sh(`systemctl stop ${UNITS}`);
    for (const unit of UNITS.split(' ')) expect(property(unit, 'Result')).toBe('success');
  },
);
