// The C library in a process of its own (c/rig.c), with the test as its firmware and its relay.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished } from 'vitest';
import { channelsHeader } from '../../platform/flash/channels-header.js';
import { toDecimal } from '../../protocol/text/decimal.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { BENCH, compile, testSource, WHOLE } from './compiler.js';

const STATUS = 'ok no-image wrong-flash small-buffer flash-failed not-asked bad-reading bad-pad other-layout'.split(
  ' ',
);
export const KEY = { newest: 0, older: 1, fetch: 2 };

/** Each exported header goes inside a function of its own, so that their names do not meet. */
export function buildRig(folder: string, layouts, flags: string[] = []) {
  const scoped = (layout, index) =>
    `static const hushsum_layout *layout_${index}(void) {\n${channelsHeader(layout)}return &hushsum_fleet_layout;\n}
#undef HUSHSUM_CHANNELS_H\n#undef HUSHSUM_BUFFER_BYTES\n`;
  const list = `static const hushsum_layout *(*const layouts[])(void) = {${layouts.map((_, index) => `layout_${index}`)}};\n`;
  writeFileSync(join(folder, 'layouts.h'), layouts.map(scoped).join('') + list);
  return compile(folder, 'rig', [...flags, testSource('rig.c'), ...WHOLE, ...BENCH]);
}

/** A value as rig.c reads it. */
export function inC(value) {
  if (value === undefined || value === null) return '-';
  let { units, exponent } = toDecimal(typeof value === 'boolean' ? Number(value) : value);
  while (units >= 2n ** 63n && units % 10n === 0n) [units, exponent] = [units / 10n, exponent + 1];
  return `${units}e${exponent}`;
}

function stepOf(line: string) {
  const [action, round, ms, code, hex] = line.split(' ');
  return {
    action,
    round: Number(round),
    ms: Number(ms),
    code: Number(code),
    hex,
    sent: hex && decodeMessage(Buffer.from(hex, 'hex')),
  };
}

export function startRig(program: string) {
  const child = spawn(program, { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill());
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const rig = {
    async say(...words): Promise<string> {
      child.stdin.write(
        `${words.map((word) => (word instanceof Uint8Array ? Buffer.from(word).toString('hex') : word)).join(' ')}\n`,
      );
      return (await lines.next()).value ?? expect.unreachable('The rig has stopped.');
    },
    async flash(image, { size = 8192, sector = 512, unit = 8, nor = false, ...rest } = {}) {
      await rig.say('chip', size, sector, unit, Number(nor), image);
      return rig.boot(rest);
    },
    /** `pieces` is the buffer for parcels, or 0 for a device that takes none. */
    async boot({ layout = 0, pieces = 0, key = KEY.newest } = {}) {
      const status = STATUS[await rig.say('start', layout, pieces)];
      if (status === 'ok') await rig.say('connect', key);
      return status;
    },
    tell: (type, { batch }, fields) => rig.say('receive', encodeMessage({ type, batch, ...fields })),
    next: async () => stepOf(await rig.say('next')),
    serve: async (parcel) => stepOf(await rig.say('serve', parcel)),
    report: async (...values) => STATUS[await rig.say('report', ...values.map(inC))],
    dump: async () => Buffer.from(await rig.say('dump'), 'hex'),
    /** Every step up to one that waits for the test, which is the last. */
    async steps() {
      const steps = [await rig.next()];
      while (['send', 'verdict', 'refilled', 'refused'].includes(steps.at(-1).action)) steps.push(await rig.next());
      return steps;
    },
    sent: async (type) => (await rig.steps()).filter(({ sent }) => sent?.type === type),
    async open(keys, round) {
      await rig.tell('open', keys, { round, remainingMs: 20_000 });
      return (await rig.steps()).at(-1);
    },
    /** A whole round. Resolves to the report, if the device sent one. */
    async round(keys, round, values = [21.5, true]) {
      if ((await rig.open(keys, round)).action === 'measure') await rig.report(...values);
      const [report] = await rig.sent('report');
      if (report) await rig.say('receive', `840448${keys.batch}1a${round.toString(16).padStart(8, '0')}00`);
      await rig.steps();
      return report;
    },
  };
  return rig;
}
