import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { Aedes } from 'aedes';
import { connectAsync } from 'mqtt';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { MAX_PUBLISHED_ELEMENTS, publishResults } from '../../server/mqtt/output.js';
import { startMosquitto } from '../support/mosquitto.js';
import { findProgram, needs } from '../support/needs.js';
import { freePort, scratchFolder } from '../support/processes.js';
import { sampleFleet, sampleResult, storedView } from '../support/stored-view.js';

const PASSWORD = 'p@ss/w:rd#1';
const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

/** A real broker behind a door: while it is shut, connections are dropped as they arrive. */
async function startBroker(makeServer = createServer) {
  const aedes = await Aedes.createBroker({
    authenticate: (_, user, password, done) => done(null, user === 'me' && String(password) === PASSWORD),
  });
  const broker = { aedes, open: true, heard: [], address: '', url: '', retained };
  aedes.on('publish', ({ topic, payload }) => topic.startsWith('$') || broker.heard.push([topic, String(payload)]));
  const server = makeServer((socket) => (broker.open ? aedes.handle(socket) : socket.destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  broker.address = `127.0.0.1:${server.address().port}`;
  broker.url = `mqtt://me:${encodeURIComponent(PASSWORD)}@${broker.address}`;
  onTestFinished(() => new Promise((resolve) => aedes.close(() => server.close(() => resolve()))));

  /** What a subscriber that comes late is given. */
  async function retained() {
    const found = new Map();
    const client = await connectAsync(`mqtt://${broker.address}`, { username: 'me', password: PASSWORD });
    client.on('message', (topic, payload, { retain }) => retain && found.set(topic, String(payload)));
    await client.subscribeAsync('#');
    onTestFinished(() => client.endAsync(true));
    return found;
  }
  return broker;
}

function start(options, fleet?) {
  const view = storedView(fleet);
  const lines = [];
  const note = (line) => lines.push(line);
  const output = publishResults(view, { ...options, log: { debug: note, info: note, warn: note, error: note } });
  onTestFinished(() => output.close().then(view.remove));
  return { view, lines, output };
}

const on = (broker, suffix) => broker.heard.filter(([topic]) => topic.endsWith(suffix)).map(([, payload]) => payload);
const roundsAt = (broker) => on(broker, '/result').map((payload) => JSON.parse(payload).round);

describe('publishing results', () => {
  it('sends each as retained JSON, sends the last ones on closing, and then says offline', async () => {
    const broker = await startBroker();
    const { view, output, lines } = start({ url: broker.url }, sampleFleet({ name: 'a/#' }));
    view.publish(sampleResult(1), sampleResult(2));
    await output.close();
    expect(roundsAt(broker)).toEqual([1, 2]);
    expect(on(broker, '/availability')).toEqual(['online', 'offline']);
    const retained = await broker.retained();
    await until(() => expect(retained.size).toBe(2));
    expect(JSON.parse(retained.get('hushsum/a~2f~23/result'))).toEqual(sampleResult(2));
    expect(retained.get('hushsum/a~2f~23/availability')).toBe('offline');
    expect(lines).toEqual([`Publishing results to mqtt://${broker.address} on hushsum/a~2f~23/result.`]);
  });

  it('leaves a will, and after an outage sends what it missed in order', async () => {
    const broker = await startBroker();
    const { view, lines } = start({ url: broker.url, topic: 'home/sums/' });
    await until(() => expect(lines).toHaveLength(1));
    broker.open = false;
    for (const client of Object.values(broker.aedes.clients)) client.conn.destroy();
    await until(() => expect(on(broker, 'home/sums/availability')).toEqual(['online', 'offline']));
    view.publish(sampleResult(1), sampleResult(2), sampleResult(3));
    broker.open = true;
    await until(() => expect(roundsAt(broker)).toEqual([1, 2, 3]));
    expect(on(broker, '/availability').at(-1)).toBe('online');
  });

  it('gives up a result that makes the broker hang up, so that the next gets through', async () => {
    const broker = await startBroker();
    broker.aedes.authorizePublish = (_, { payload }, done) =>
      done(payload.includes('"round":1,') ? new Error('no') : null);
    const { view, lines } = start({ url: broker.url });
    view.publish(sampleResult(1), sampleResult(2));
    await until(() => expect(roundsAt(broker)).toEqual([2]));
    expect(lines.join('\n')).toContain('would not take round 1');
  });

  it('closes although the broker has stopped answering', async () => {
    const broker = await startBroker();
    const asked = new Promise((resolve) => (broker.aedes.authorizePublish = resolve));
    const { output } = start({ url: broker.url });
    await asked;
    await expect(output.close()).resolves.toBeUndefined();
  });

  it('leaves out a long vector, and says so', async () => {
    const broker = await startBroker();
    const { view, output } = start({ url: broker.url });
    const vector = (length) => ({ count: 4, mean: new Float64Array(length), roundingError: 1 });
    view.publish(sampleResult(1, { channels: { short: vector(2), long: vector(MAX_PUBLISHED_ELEMENTS + 1) } }));
    await output.close();
    expect(JSON.parse(on(broker, '/result')[0]).channels).toEqual({
      short: { count: 4, mean: [0, 0], roundingError: 1 },
      long: { count: 4, roundingError: 1, omitted: true },
    });
  });

  it('sends every result of a long catch-up in order, and Home Assistant only a few states', async () => {
    const broker = await startBroker();
    const { view } = start({ url: broker.url, homeAssistant: true });
    const rounds = Array.from({ length: 1500 }, (_, index) => index + 1);
    view.publish(...rounds.map((round) => sampleResult(round)));
    await until(() => expect(on(broker, '/result')).toHaveLength(rounds.length));
    expect(roundsAt(broker)).toEqual(rounds);
    expect(on(broker, '/state')).toHaveLength(1);
  });

  it('says offline once rounds have stopped, and online when they go on', async () => {
    const broker = await startBroker();
    const { view } = start({ url: broker.url });
    await until(() => expect(on(broker, '/availability')).toEqual(['online']));
    const later = Date.now() + 4 * 60_000;
    const clock = vi.spyOn(Date, 'now').mockReturnValue(later);
    onTestFinished(() => clock.mockRestore());
    await until(() => expect(on(broker, '/availability')).toEqual(['online', 'offline']));
    view.publish(sampleResult(1));
    await until(() => expect(on(broker, '/availability')).toEqual(['online', 'offline', 'online']));
  });

  it.skipIf(!needs('mosquitto'))('says once which topic Mosquitto denies, and keeps up the others', async () => {
    const [folder, port] = [scratchFolder(), await freePort()];
    const settings = [`listener ${port} 127.0.0.1`, 'allow_anonymous true', `acl_file ${folder}/acl`];
    writeFileSync(`${folder}/acl`, 'topic readwrite allowed/result\n', { mode: 0o600 });
    await startMosquitto(settings.join('\n'));
    const url = `mqtt://127.0.0.1:${port}`;
    const [denied, allowed] = [start({ url, topic: 'denied' }), start({ url, topic: 'allowed' })];
    for (const { view } of [denied, allowed]) view.publish(sampleResult(1), sampleResult(2));
    await until(() => expect(denied.lines.join()).toContain('denied/result'));
    await denied.output.close();
    expect(denied.lines).toEqual([
      `${url} denies messages on denied/availability: Not authorized. Let this user write there.`,
      `${url} denies messages on denied/result: Not authorized. Let this user write there.`,
    ]);
    const client = await connectAsync(url);
    onTestFinished(() => client.endAsync(true));
    const rounds = [];
    await client.on('message', (_, payload) => rounds.push(JSON.parse(payload).round)).subscribeAsync('allowed/result');
    await until(() => expect(rounds.at(-1)).toBe(2));
  });
});

describe('credentials', () => {
  it('stay out of the log when the broker refuses them', async () => {
    const broker = await startBroker();
    const { lines } = start({ url: `mqtt://secret-user:secret-word@${broker.address}` });
    await until(() => expect(lines[0]).toMatch(/Cannot publish.*Not authorized/));
    expect(lines.join()).not.toContain('secret');
  });

  it.each(['http://me:secret@127.0.0.1', 'mqtt://me:secret/x@127.0.0.1', 'mqtt://me:secret%@127.0.0.1', 'me:secret'])(
    'stay out of the error about %s',
    (url) => expect(() => start({ url })).toThrow(/^(?!.*secret).*must be written mqtt:/),
  );

  it.skipIf(!findProgram('openssl'))('are not sent to an mqtts broker whose certificate is not trusted', async () => {
    const recipe = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout - -out -';
    const pem = execFileSync('openssl', recipe.split(' '), { stdio: 'pipe' });
    const broker = await startBroker((handle) => createTlsServer({ key: pem, cert: pem }, handle));
    const { lines } = start({ url: broker.url.replace('mqtt:', 'mqtts:') });
    await until(() => expect(lines[0]).toMatch(/self-signed certificate/));
    expect(broker.heard).toEqual([]);
  });
});

it.each(['', 'a/#', 'a/+/b', '$SYS/x'])('refuses the topic %j at the start', async (topic) => {
  const { url } = await startBroker();
  expect(() => start({ url, topic })).toThrow(/topic to publish on must be/);
});

it("gives Home Assistant a sensor per figure, with users' names only as names", async () => {
  const broker = await startBroker();
  const odd = '{{ 1 }}/#';
  const channels = [
    { name: 'temp', type: 'number' },
    { name: odd, type: 'category', categories: ['on', 'ON!'] },
    { name: 'model', type: 'vector' },
  ];
  const { view } = start({ url: broker.url, homeAssistant: true }, sampleFleet({ channels }));

  /** What Home Assistant would show after the given round: each announced template applied to the state. */
  async function sensorsAfter(result) {
    const states = on(broker, '/state').length;
    view.publish(result);
    await until(() => expect(on(broker, '/state')).toHaveLength(states + 1));
    const latest = new Map(broker.heard);
    const configs = [...latest].filter(([topic, payload]) => topic.endsWith('/config') && payload);
    return Object.fromEntries(
      configs.map(([topic, payload]) => {
        const { name, state_topic, value_template, availability_topic } = JSON.parse(payload);
        expect(topic).toMatch(/^homeassistant\/sensor\/\w+\/\w+\/config$/);
        expect(latest.get(availability_topic)).toBe('online');
        return [name, JSON.parse(latest.get(state_topic))[/^{{ value_json\.([a-z]\w*) }}$/.exec(value_template)[1]]];
      }),
    );
  }

  const figures = { temp: { count: 4, sum: -6, mean: -1.5 }, [odd]: { count: 4, counts: { on: 3, 'ON!': 1 } } };
  expect(await sensorsAfter(sampleResult(1, { channels: figures }))).toEqual({
    ...{ 'Round status': 'complete', 'Devices counted': 4, 'Key rounds left': 900 },
    ...{ 'temp mean': -1.5, 'temp sum': -6, [`${odd} on`]: 3, [`${odd} ON!`]: 1 },
  });

  view.state.fleet = sampleFleet();
  expect(await sensorsAfter(sampleResult(2, { status: 'failed', devices: 0, channels: {} }))).toEqual({
    ...{ 'Round status': 'failed', 'Devices counted': 0, 'Key rounds left': 900 },
    ...{ 'temp mean': null, 'temp sum': null },
  });
});

it('gives the Energy dashboard a meter that counts each round once, through restarts and a failed round', async () => {
  const broker = await startBroker();
  const channels = [{ name: 'used', type: 'number', take: 'increase', unit: 'kWh' }];
  const used = (round, sum) =>
    sampleResult(round, { channels: { used: { count: 4, sum, unit: 'kWh', amount: true } } });
  const options = { url: broker.url, homeAssistant: true };
  const { view, output } = start(options, sampleFleet({ channels }));
  const config = () =>
    on(broker, '/config')
      .map((payload) => JSON.parse(payload))
      .find(({ name }) => name === 'used total');
  const shown = (template) => JSON.parse(on(broker, '/state').at(-1))[/value_json\.(\w+)/.exec(config()[template])[1]];

  view.publish(used(1, 0.1), used(2, 0.2));
  await output.close();
  expect(config()).toMatchObject({
    device_class: 'energy',
    state_class: 'total',
    unit_of_measurement: 'kWh',
    expire_after: 210,
  });
  expect(shown('value_template')).toBe(0.3);

  view.publish(used(3, 1.5));
  const again = publishResults(view, options);
  onTestFinished(again.close);
  await until(() => expect(shown('value_template')).toBe(1.8));
  view.publish(used(4, 0.01), sampleResult(5, { status: 'failed', channels: {} }));
  await again.close();
  expect([shown('value_template'), shown('last_reset_value_template')]).toEqual([1.81, '2026-01-01T00:01:00Z']);
});
