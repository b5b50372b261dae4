// The report's picture of the run: what became of each slot, and how long its sum was in coming.
import type { Slot } from '../../../firmware-sim/slots.js';
import { counted } from '../../../protocol/text/wording.js';
import { percent, roughly } from './text.js';

const WIDTH = 928;
const LEFT = 64;
const MAX_COLUMNS = 216;
const SUMS = { top: 22, height: 110 };
const WAITS = { top: 168, height: 50 };
const TICKS = 4;

/** One column stands for one slot, or for several in a long run. Its parts are shares of its height. */
function column(slots: Slot[], x: number, width: number, longestWaitMs: number): string {
  const count = (status: Slot['status']): number => slots.filter((slot) => slot.status === status).length;
  const [failed, gaps] = [count('failed'), count('gap')];
  const summed = slots.reduce((sum, slot) => sum + slot.counted, 0);
  const waitedMs = Math.max(...slots.map((slot) => (slot.counted > 0 ? slot.waitedMs : 0)));
  const bar = (kind: string, band: typeof SUMS, from: number, share: number): string => {
    // One lost slot among hundreds must still be seen.
    const height = Math.max(kind === 'failed' || kind === 'gap' ? 3 : 0.5, band.height * share);
    const y = Math.max(band.top, band.top + band.height * (1 - from) - height);
    const box = Object.entries({ x, y, width, height }).map(([name, value]) => `${name}="${value.toFixed(1)}"`);
    return share > 0 ? `<rect class="${kind}" ${box.join(' ')}/>` : '';
  };
  const tip = `${counted(slots.length, 'slot')} from ${roughly(slots[0]?.atMs ?? 0)}: ${percent(summed, slots.length)} of devices counted, ${failed} failed, ${counted(gaps, 'gap')}`;
  const bars = [
    bar('with', SUMS, 0, summed / slots.length),
    bar('failed', SUMS, 1 - (failed + gaps) / slots.length, failed / slots.length),
    bar('gap', SUMS, 1 - gaps / slots.length, gaps / slots.length),
    bar('with', WAITS, 0, waitedMs / longestWaitMs),
  ];
  return `<g><title>${tip}</title>${bars.join('')}</g>`;
}

export function timelineFigure(slots: Slot[], longestWaitMs: number): string {
  const last = slots.at(-1);
  if (!last) return '<p>No round had a result.</p>';
  const perColumn = Math.ceil(slots.length / MAX_COLUMNS);
  const columns = Math.ceil(slots.length / perColumn);
  const pitch = (WIDTH - LEFT) / columns;
  const bars = Array.from({ length: columns }, (_, index) => {
    const group = slots.slice(index * perColumn, (index + 1) * perColumn);
    return column(group, LEFT + index * pitch, pitch - Math.min(2, pitch / 5), longestWaitMs);
  });
  const axis = ({ top, height }: typeof SUMS, name: string, highest: string): string =>
    `<text x="${LEFT}" y="${top - 8}">${name}</text><text x="${LEFT - 8}" y="${top + 9}" text-anchor="end">${highest}</text>` +
    `<text x="${LEFT - 8}" y="${top + height}" text-anchor="end">0</text>` +
    `<line x1="${LEFT}" x2="${WIDTH}" y1="${top + height}" y2="${top + height}"/>`;
  const places = new Set(Array.from({ length: TICKS }, (_, tick) => Math.floor((tick * columns) / TICKS)));
  const ticks = [...places].map((index) => {
    const text = index === 0 ? 'start' : roughly(slots[index * perColumn]?.atMs ?? 0);
    return `<text x="${Math.round(LEFT + index * pitch)}" y="${WAITS.top + WAITS.height + 18}">${text}</text>`;
  });
  return `<p class="legend"><span class="with">■ in a sum</span> <span class="failed">■ round failed</span> <span class="gap">■ gap: no round</span></p>
<div class="scroll"><svg class="timeline" viewBox="0 0 ${WIDTH} ${WAITS.top + WAITS.height + 24}" role="img" aria-label="Each slot of the run. The table below has the totals.">
${axis(SUMS, `Devices counted, ${perColumn === 1 ? 'slot by slot' : `${perColumn} slots to a column`}`, '100%')}
${axis(WAITS, 'Wait for the sum', roughly(longestWaitMs))}
${[...bars, ...ticks].join('\n')}
</svg></div>`;
}
