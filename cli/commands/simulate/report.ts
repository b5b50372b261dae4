// The page that `simulate --report` writes.
import type { LinkConditions } from '../../../firmware-sim/conditions.js';
import { SWEEP_LOSSES, sweepRounds, type Curve } from '../../../firmware-sim/loss-sweep.js';
import type { Outcome, Simulation } from '../../../firmware-sim/simulation.js';
import type { Summary } from '../../../firmware-sim/tally.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { counted, grouped } from '../../../protocol/text/wording.js';
import { findingLines, percent, settingText, summaryRows } from './text.js';
import { timelineFigure } from './timeline.js';

interface Measure {
  title: string;
  note: string;
  of(summary: Summary): [part: number, whole: number];
  /** Whether `whole` counts independent trials, so that a margin of error can be drawn. */
  trials?: boolean;
}

const STYLE = `
:root { color-scheme: light dark; --page: #fff; --ink: #1b1f24; --soft: #59636e; --line: #dde2e7; --with: #0969da; --without: #bc4c00 }
@media (prefers-color-scheme: dark) { :root { --page: #11151a; --ink: #e6edf3; --soft: #9aa5b1; --line: #2d353e; --with: #58a6ff; --without: #f0883e } }
body { margin: 0 auto; max-width: 60rem; padding: 2rem 1rem; background: var(--page); color: var(--ink); font: 16px/1.5 system-ui, sans-serif }
h1 { margin: 0; font-size: 1.6rem; overflow-wrap: anywhere } h2 { margin: 2rem 0 .5rem; font-size: 1.15rem }
p { margin: .5rem 0 } small, th { color: var(--soft); font-weight: normal }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 20rem), 1fr)); gap: 1rem 2rem; margin-top: 1rem }
figure { margin: 0 } figcaption b { display: block } svg { display: block; width: 100% }
svg text { fill: var(--soft); font-size: 13px } svg line { stroke: var(--line) }
.with { color: var(--with) } .without { color: var(--without) } .without polyline { stroke-dasharray: 6 4 }
polyline { fill: none; stroke: currentColor; stroke-width: 2.5; stroke-linejoin: round } circle, rect { fill: currentColor }
.failed { color: #d1242f } .gap { color: var(--soft) } .timeline { min-width: 40rem } svg line.doubt { stroke: currentColor; opacity: .45; stroke-width: 2 }
.legend span { margin-right: 1.5rem; font-weight: 600; white-space: nowrap }
.scroll { overflow-x: auto; margin-top: 1.5rem } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .75rem .3rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top }
.figures th, .figures td { text-align: right }`;

const PLOT = { width: 460, height: 300, left: 46, right: 446, top: 14, bottom: 250 };
const GRID = [0, 0.25, 0.5, 0.75, 1];

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function asPercent(probability: number): string {
  return `${Number((100 * probability).toPrecision(6))}%`;
}

/** Wilson's 95% interval for a share. */
function interval(part: number, whole: number): [low: number, high: number] {
  const z = 1.96;
  const margin = z * Math.sqrt((part * (whole - part)) / whole + z ** 2 / 4);
  return [(part + z ** 2 / 2 - margin) / (whole + z ** 2), (part + z ** 2 / 2 + margin) / (whole + z ** 2)];
}

function label({ recovery }: Curve): string {
  return recovery ? 'with recovery' : 'without recovery';
}

function chart(measure: Measure, curves: Curve[]): string {
  const { width, height, left, right, top, bottom } = PLOT;
  const x = (loss: number): number => Math.round(left + ((right - left) * loss) / SWEEP_LOSSES.at(-1)!);
  const y = (share: number): number => Math.round(bottom - (bottom - top) * Math.min(1, share));
  const grid = GRID.map(
    (share) =>
      `<line x1="${left}" x2="${right}" y1="${y(share)}" y2="${y(share)}"/><text x="${left - 8}" y="${y(share) + 4}" text-anchor="end">${asPercent(share)}</text>`,
  );
  const ticks = SWEEP_LOSSES.map(
    (loss) => `<text x="${x(loss)}" y="${bottom + 22}" text-anchor="middle">${asPercent(loss)}</text>`,
  );
  const lines = curves.toReversed().map((curve) => {
    const points = curve.points.map(({ summary }, index) => {
      const [part, whole] = measure.of(summary);
      const loss = SWEEP_LOSSES[index]!;
      const tip = `<title>${percent(part, whole)} at ${asPercent(loss)} loss, ${label(curve)}</title>`;
      const [low, high] = measure.trials && whole > 0 ? interval(part, whole).map(y) : [];
      const doubt =
        low === undefined ? '' : `<line class="doubt" x1="${x(loss)}" x2="${x(loss)}" y1="${low}" y2="${high}"/>`;
      return { x: x(loss), y: y(whole === 0 ? 0 : part / whole), tip, doubt };
    });
    const marks = points.map(({ x, y, tip }) =>
      curve.recovery
        ? `<circle cx="${x}" cy="${y}" r="4">${tip}</circle>`
        : `<rect x="${x - 5}" y="${y - 5}" width="10" height="10">${tip}</rect>`,
    );
    const path = points.map(({ x, y }) => `${x},${y}`).join(' ');
    return `<g class="${curve.recovery ? 'with' : 'without'}"><polyline points="${path}"/>${points.map(({ doubt }) => doubt).join('')}${marks.join('')}</g>`;
  });
  return `<figure><figcaption><b>${measure.title}</b><small>${measure.note}</small></figcaption>
<svg viewBox="0 0 ${width} ${height}" role="img" aria-label="${measure.title} against packet loss. The table below has the figures.">
${[...grid, ...ticks, ...lines].join('\n')}
<text x="${(left + right) / 2}" y="${height - 6}" text-anchor="middle">packet loss on each hop</text></svg></figure>`;
}

function figureTable(measures: Measure[], curves: Curve[]): string {
  const columns = measures.flatMap((measure) => curves.map((curve) => ({ measure, curve })));
  const heads = columns.map(({ measure, curve }) => `<th scope="col">${measure.title}<br>${label(curve)}</th>`);
  const rows = SWEEP_LOSSES.map((loss, index) => {
    const cells = columns.map(
      ({ measure, curve }) => `<td>${percent(...measure.of(curve.points[index]!.summary))}</td>`,
    );
    return `<tr><th scope="row">${asPercent(loss)}</th>${cells.join('')}</tr>`;
  });
  return `<div class="scroll"><table class="figures"><tr><th scope="col">Loss</th>${heads.join('')}</tr>\n${rows.join('\n')}</table></div>`;
}

function linkText({ loss, burstLoss, burstMs, delayMs, jitterMs, duplicate, bitsPerSecond }: LinkConditions): string {
  return [
    `${asPercent(loss)} loss`,
    `${formatDuration(delayMs)}${jitterMs > 0 ? ` to ${formatDuration(delayMs + jitterMs)}` : ''} each way`,
    ...(burstLoss > 0 ? [`${asPercent(burstLoss)} of the time in bursts of ${formatDuration(burstMs)}`] : []),
    ...(duplicate > 0 ? [`${asPercent(duplicate)} duplicated`] : []),
    ...(bitsPerSecond < Infinity ? [`${grouped(Math.round(bitsPerSecond))} bit/s`] : []),
  ].join(', ');
}

/** One page with no script, which loads nothing. */
export function reportPage(simulation: Simulation, outcome: Outcome, curves: Curve[]): string {
  const { fleet, conditions } = simulation;
  const rounds = sweepRounds(simulation);
  const measures: Measure[] = [
    {
      title: 'Slots with a sum',
      note: 'the bars are 95% intervals',
      of: ({ slots }) => [slots.summed, slots.total],
      trials: true,
    },
    {
      title: 'Devices counted',
      note: 'share of awake devices in a sum; a failed round counts none',
      of: ({ devices }) => [devices.counted, devices.awake],
    },
  ];
  const points = curves.flatMap((curve) => curve.points);
  const total = (key: 'wrong' | 'violations'): number => points.reduce((sum, { summary }) => sum + summary[key], 0);
  const faults = `${asPercent(conditions.dropout)} dropout, ${asPercent(conditions.crash)} crashes and no scripted event`;
  const rows = [
    ['network', outcome.summary.network === 'real' ? 'real sockets, with shortened timing' : 'virtual time'],
    ['device links', linkText(conditions.links.device)],
    ['relay links', linkText(conditions.links.relay)],
    ...summaryRows(outcome.summary),
  ].map(([name, text]) => `<tr><th scope="row">${name}</th><td>${escape(text ?? '')}</td></tr>`);
  const findings = [outcome, ...points].flatMap(findingLines).map((line) => `<li>${escape(line)}</li>`);
  const title = `hushsum simulation: ${escape(fleet.name)}`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title>
<style>${STYLE}
</style>
<h1>${title}</h1>
<p>${settingText(simulation)}</p>
<h2>The run you asked for</h2>
${timelineFigure(outcome.timeline, outcome.summary.slots.longestWaitMs)}
<table>
${rows.join('\n')}
</table>
<h2>As loss grows</h2>
<p>Each point is ${counted(rounds, 'round')} under virtual time, with ${faults}. Without recovery, one silent device fails its round.
Over all points the checkers found ${counted(total('wrong'), 'wrong sum')} and ${counted(total('violations'), 'violation')}.</p>
<p class="legend"><span class="with">● with recovery</span> <span class="without">■ without recovery</span></p>
<div class="charts">
${measures.map((measure) => chart(measure, curves)).join('\n')}
</div>
${figureTable(measures, curves)}
${findings.length > 0 ? `<h2>What the checkers found</h2>\n<ul>${findings.join('\n')}</ul>` : ''}
</html>
`;
}
