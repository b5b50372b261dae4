// Four homes with four makes of meter on a real Mosquitto, each with its agent as a process of its own.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectAsync } from 'mqtt';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { homeBroker } from '../support/mosquitto.js';
import { needs } from '../support/needs.js';
import { testNodes } from '../support/nodes.js';
import { dealFleet, Hushsum, scratchFolder, until } from '../support/processes.js';

const [USER, PASSWORD] = ['home', 'open sesame'];

/** Each make's flags, and its messages for a counter of `wh` watt-hours. */
const MAKES = {
  tasmota: {
    flags: '--topic tele/plug/+ --source energy=ENERGY.Total',
    messages: (wh) => ({
      'tele/plug/STATE': { Uptime: '0T01:02:03', POWER: 'ON' },
      'tele/plug/SENSOR': { Time: '2030-01-07T06:00:00', ENERGY: { Total: wh / 1000, Today: 0.4, Power: 120 } },
    }),
  },
  zigbee2mqtt: {
    flags: '--topic zigbee2mqtt/#',
    messages: (wh) => ({
      'zigbee2mqtt/plug': { energy: wh % 7 === 3 ? null : wh / 1000, linkquality: 80, power: 120, state: 'ON' },
      'zigbee2mqtt/plug/availability': 'online',
    }),
  },
  shelly1: {
    flags: '--topic shellies/plug/# --scale energy=1/60000',
    messages: (wh) => ({ 'shellies/plug/relay/0/power': 120.5, 'shellies/plug/relay/0/energy': wh * 60 }),
  },
  shelly2: {
    flags: '--topic plug/status/# --source energy=switch:0#aenergy.total --scale energy=0.001',
    messages: (wh) => ({
      'plug/status/switch:0': { id: 0, apower: 120.5, aenergy: { total: wh, by_minute: [0, 0, 0] } },
      'plug/status/switch:1': { id: 1, apower: 0, aenergy: { total: 3 } },
    }),
  },
};

describe.skipIf(!needs('mosquitto'))('meters on a real Mosquitto', () => {
  it('give rounds that add up to exactly what their counters rose', { timeout: 180_000 }, async () => {
    const { folder } = await dealFleet(
      {
        relays: [
          { name: 'a', devices: ['tasmota', 'zigbee2mqtt'] },
          { name: 'b', devices: ['shelly1', 'shelly2'] },
        ],
        minDevices: 3,
        deadline: '4s',
        channels: { energy: { type: 'number', min: 0, max: 5, step: 0.001, take: 'increase', unit: 'kWh' } },
      },
      200,
    );
    const nodes = testNodes();
    const server = await nodes.start({ role: 'server', name: 'server' }, folder('server'));
    for (const name of ['a', 'b']) await nodes.start({ role: 'relay', name }, folder('relay', name));
    const broker = await homeBroker(USER, PASSWORD);
    const client = await connectAsync(broker.url, { username: USER, password: PASSWORD, reconnectPeriod: 100 });
    client.on('error', () => undefined);
    onTestFinished(() => client.endAsync(true));

    const names = Object.keys(MAKES);
    const publish = (name, wh, retain = false) => {
      for (const [topic, payload] of Object.entries(MAKES[name].messages(wh))) {
        if (client.connected)
          client.publish(topic, typeof payload === 'string' ? payload : JSON.stringify(payload), { retain });
      }
    };
    const counters = Object.fromEntries(names.map((name, index) => [name, 700_000 * (index + 1)]));
    // Taken for a baseline, this would add 2 kWh. Taken at a restart, it would be a fall.
    for (const name of names) publish(name, counters[name] - 2000, true);

    const agents = {};
    async function start(name) {
      const args = ['agent', folder('device', name), '--mqtt', broker.url, ...MAKES[name].flags.split(' ')];
      agents[name] = new Hushsum(args, { env: { HUSHSUM_MQTT_USERNAME: USER, HUSHSUM_MQTT_PASSWORD: PASSWORD } });
      await agents[name].logged(/Listening to/);
      await agents[name].logged(/Connected to/);
    }
    await Promise.all(names.map(start));

    const chance = new Chance(12, 'meters');
    let [running, metered, published] = [false, 0, 0];
    const meters = setInterval(() => {
      for (const name of names) {
        const wh = running ? chance.whole(0, 9) : 0;
        metered += wh;
        publish(name, (counters[name] += wh));
      }
    }, 50);
    onTestFinished(() => clearInterval(meters));
    async function round() {
      const result = await server.openRound();
      expect(result.reason).toBeUndefined();
      published += Math.round(1000 * result.channels.energy.sum);
      return result;
    }
    /** The meters stand still, at values that every make sends, until all that they counted is published. */
    async function settle() {
      running = false;
      if (counters.zigbee2mqtt % 7 === 3) [counters.zigbee2mqtt, metered] = [counters.zigbee2mqtt + 1, metered + 1];
      let rounds = 0;
      await until(
        'all that was metered',
        async () => (await sleep(150).then(round), ++rounds >= 3 && published >= metered),
        15_000,
      );
      expect(published).toBe(metered);
      running = true;
    }
    await settle();

    for (const name of names) publish(name, 0);
    await sleep(300);
    await settle();

    for (const name of names) counters[name] = 0;
    for (const name of names) await agents[name].logged(/was reset/);
    await settle();

    await agents.tasmota.kill('SIGKILL');
    expect(await round()).toMatchObject({ status: 'partial', devices: 3 });
    await start('tasmota');
    await settle();

    await broker.kill();
    await broker.start();
    for (const name of names) await agents[name].logged(/Lost the meter's broker[^]*Listening to/);
    await settle();

    for (let kills = 0; kills < 8; kills++) {
      const name = names[kills % names.length];
      await sleep(100);
      const opened = round();
      await sleep(chance.whole(0, 25));
      await agents[name].kill('SIGKILL');
      // Some come back within the round, and some only after it has closed.
      if (kills % 3 === 2) await opened;
      await Promise.all([start(name), opened]);
    }
    await settle();
    expect(metered).toBeGreaterThan(1000);
    for (const name of names) expect(await agents[name].kill()).toBe(0);
  });

  it.skipIf(!needs('openssl'))(
    'are read over TLS once the authority is named, past messages that are too long',
    async () => {
      const [key, cert] = ['key', 'cert'].map((name) => join(scratchFolder(), name));
      const recipe =
        'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=home -addext subjectAltName=IP:127.0.0.1';
      execFileSync('openssl', [...recipe.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
      const [{ folder }, broker] = [
        await dealFleet(),
        await homeBroker(USER, PASSWORD, `certfile ${cert}\nkeyfile ${key}\n`),
      ];
      const url = broker.url.replace('mqtt:', 'mqtts:');
      const [doubting, trusting] = [{}, { NODE_EXTRA_CA_CERTS: cert }].map(
        (env, index) =>
          new Hushsum(['agent', folder('device', `a-${index + 1}`), '--mqtt', url, '--topic', '#'], {
            env: { HUSHSUM_MQTT_USERNAME: USER, HUSHSUM_MQTT_PASSWORD: PASSWORD, ...env },
          }),
      );
      await doubting.logged(/still trying.*NODE_EXTRA_CA_CERTS/);
      await trusting.logged(/Listening to/);
      const client = await connectAsync(url, { username: USER, password: PASSWORD, ca: readFileSync(cert) });
      onTestFinished(() => client.endAsync(true));
      client.publish('camera', Buffer.alloc(2 << 20));
      await trusting.logged(/Ignoring messages of over/);
      for (const times of [1, 2]) {
        client.publish('camera', Buffer.alloc(17 << 20));
        await trusting.logged(new RegExp(`(Hanging up[^]*Listening to[^]*){${times}}`));
      }
      client.publish('plug/value', '7654321');
      await trusting.logged(/outside -1000 to 1000/);
      expect(trusting.stderr).not.toContain('7654321');
      expect(doubting.stderr).not.toContain('Listening');
    },
  );

  it('are asked for the right credentials, which are never logged', async () => {
    const [{ folder }, broker] = [await dealFleet(), await homeBroker(USER, PASSWORD)];
    const agent = new Hushsum(['agent', folder('device', 'a-1'), '--mqtt', broker.url, '--topic', '#'], {
      env: { HUSHSUM_MQTT_USERNAME: USER, HUSHSUM_MQTT_PASSWORD: 'open barley' },
    });
    await agent.logged(/still trying.*Check HUSHSUM_MQTT_USERNAME and HUSHSUM_MQTT_PASSWORD/);
    expect(await agent.kill()).toBe(0);
    expect(agent.stderr).not.toContain('barley');
  });
});

it('hangs up on a broker that would have it store messages', async () => {
  const [connack, publishAtQos2] = ['20020000', '3406000161000137'].map((hex) => Buffer.from(hex, 'hex'));
  const broker = createServer((socket) => {
    socket.on('error', () => undefined).once('data', () => socket.write(Buffer.concat([connack, publishAtQos2])));
  });
  await once(broker.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void broker.close());
  const { folder } = await dealFleet();
  const url = `mqtt://127.0.0.1:${broker.address().port}`;
  const agent = new Hushsum(['agent', folder('device', 'a-1'), '--mqtt', url, '--topic', '#']);
  await agent.logged(/Hanging up on a message at QoS 2[^]*Lost the meter's broker/);
  expect(await agent.kill()).toBe(0);
});
