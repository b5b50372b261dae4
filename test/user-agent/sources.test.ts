import { expect, it } from 'vitest';
import { homeBroker } from '../../cli/commands/agent/home-broker.js';
import { scaleFlag, sourceFlag, Sources } from '../../cli/commands/agent/sources.js';

const energy = { name: 'energy', type: 'number', min: '0', max: '9', step: '1' };

it.each([
  ['', 'zigbee2mqtt/plug', { energy: 5 }, 5],
  ['', 'shellies/plug/relay/0/energy', '5', '5'],
  ['', 'meter/sensor/energy/state', '5', '5'],
  ['', 'shellies/em/emeter/0/returned_energy', '5', undefined],
  ['ENERGY.Total', 'tele/plug/SENSOR', { ENERGY: { Total: 5 } }, 5],
  ['relay/1/energy', 'shellies/plug/relay/1/energy', '5', '5'],
  ['relay/1/energy', 'shellies/plug/relay/0/energy', '5', undefined],
  ['switch:1#aenergy.total', 'plug/status/switch:1', { aenergy: { total: 5 } }, 5],
  ['switch:1#aenergy.total', 'plug/status/switch:0', { aenergy: { total: 5 } }, undefined],
])('with the source "%s", looks in %s', (source, topic, payload, expected) => {
  const sources = new Sources(source ? sourceFlag(`energy=${source}`) : undefined);
  expect(sources.valueOf(energy, { topic, payload })).toBe(expected);
});

it.each([
  ['0.001', 1234.5, '1.2345'],
  ['1/60000', '90000', '1.5'],
  ['1/0.5', 0.1, '0.2'],
  ['-1', 3, '-3'],
  ['2', 'unavailable', 'unavailable'],
])('scales exactly by %s', (scale, value, expected) => {
  expect(new Sources(undefined, scaleFlag(`energy=${scale}`)).valueOf(energy, { payload: { energy: value } })).toBe(
    expected,
  );
});

it('refuses settings that cannot work, and names the cure', () => {
  for (const scale of ['energy', 'energy=0', 'energy=1/0', 'energy=1,5'])
    expect(() => scaleFlag(scale)).toThrow(/like/);
  expect(() => new Sources(sourceFlag('energy=a,enrgy=b')).check([energy])).toThrow(/"enrgy".*It has "energy"/);
  expect(() => homeBroker('mqtt://me:secret@localhost', ['a'], {})).toThrow(/HUSHSUM_MQTT_PASSWORD/);
  expect(() => homeBroker('mqtt://localhost', [], {})).toThrow(/--topic/);
  for (const filter of ['', 'a/#/b', 'a+'])
    expect(() => homeBroker('mqtt://localhost', [filter], {})).toThrow(/no MQTT filter/);
});

it('keeps a channel to the first topic that has a number, which is part of its origin', () => {
  const counter = { ...energy, take: 'increase' };
  const warnings = [];
  const [sources, restarted] = [0, 1].map(() => new Sources(undefined, undefined, (text) => warnings.push(text)));
  const read = (from, topic, payload) => from.valueOf(counter, { topic, payload });
  read(sources, 'units/energy', 'kWh');
  expect(['0', '1', '1', '0'].map((plug) => read(sources, `${plug}/energy`, '5'))).toEqual([
    '5',
    undefined,
    undefined,
    '5',
  ]);
  expect(warnings).toEqual([expect.stringContaining('both "0/energy" and "1/energy"')]);
  read(restarted, '1/energy', '5');
  expect(restarted.originOf('energy')).not.toBe(sources.originOf('energy'));
});

it('refuses filters that could bring one message twice', () => {
  const subscribe = (filters) => () => homeBroker('mqtt://localhost', filters.split(' '), {});
  for (const filters of ['a a', 'a/# a', 'a/b x a/#', '+/b a/+']) expect(subscribe(filters)).toThrow(/overlap/);
  for (const filters of ['a b', 'a a/b', 'a/+ a', '+/b +/c/#']) expect(subscribe(filters)).not.toThrow();
});
