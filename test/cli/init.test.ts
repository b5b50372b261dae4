import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test, vi } from 'vitest';
import { FLEET_TEMPLATE } from '../../cli/commands/init/template.js';
import { register } from '../../cli/commands/init/command.js';
import { parseFleet } from '../../protocol/fleet/fleet-file.js';
import { compileLayout, encodeReading } from '../../protocol/channels/layout.js';
import { primeFor } from '../../scheme/field/prime-field.js';
import { suiteFolder } from '../support/processes.js';

const folder = suiteFolder();

async function init(file) {
  const program = new Command();
  register(program);
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  await program.parseAsync(['init', file], { from: 'user' }).finally(() => stderr.mockRestore());
}

const layoutOf = (fleet) => compileLayout(fleet.channels, 6, primeFor(6));

test('the file is a loopback fleet that takes one temperature', async () => {
  const file = join(folder, 'fleet.yaml');
  await init(file);
  const fleet = parseFleet(readFileSync(file));
  expect(new Set([fleet.server, ...fleet.relays].map(({ address }) => address.host))).toEqual(new Set(['127.0.0.1']));
  expect(fleet).toMatchObject({ align: true, backlogMs: 7 * 86_400_000, attendance: 'private' });
  expect(encodeReading(layoutOf(fleet), { temp: 21.5 })[0]).toBe(615);
});

test('an existing file is left alone, and a missing folder is named', async () => {
  const file = join(folder, 'mine.yaml');
  writeFileSync(file, 'mine');
  await expect(init(file)).rejects.toThrow('never overwrites');
  expect(readFileSync(file, 'utf8')).toBe('mine');
  await expect(init(join(folder, 'absent', 'fleet.yaml'))).rejects.toThrow('folder does not exist');
});

test('uncommented, the file has every channel type and takes the readings that it shows', () => {
  const fleet = parseFleet(FLEET_TEMPLATE.replace(/^( *)#(?=\S)/gm, '$1'));
  const types = new Set(fleet.channels.map(({ type }) => type));
  expect(types).toEqual(new Set(['number', 'boolean', 'category', 'histogram', 'vector']));
  const shown = FLEET_TEMPLATE.match(/\{".*\}/g).map((json) => JSON.parse(json));
  const reading = Object.assign({}, ...shown.slice(0, -1));
  expect(() => encodeReading(layoutOf(fleet), reading)).not.toThrow();
});
