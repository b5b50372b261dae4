// Draws the source key rate against collusion, as SVG.
import { counted, grouped } from '../../../protocol/text/wording.js';
import {
  baselineSourceKeyRate,
  cyclicSourceKeyRate,
  dimensions,
  hasEqualClusters,
  maxCollusion,
  optimalSourceKeyRate,
  recoverySourceKeyRate,
  type Shape,
} from '../../../scheme/designs/rates.js';

const [WIDTH, HEIGHT] = [760, 480];
const PLOT = { left: 84, right: 724, top: 76, bottom: 384 };
const INK = '#1f2328';
const MUTED = '#59636e';

interface Series {
  label: string;
  rate: (shape: Shape) => number;
  /** Lines often coincide, so they differ in width and dash as well as in colour. */
  stroke: string;
}

/** Source key rate against collusion, after the paper's figure. `rate` marks this fleet, and is null if infeasible. */
export function rateChart(shape: Shape, recovery: boolean, rate: number | null): string {
  const { U, V, T, n } = dimensions(shape);
  const limit = maxCollusion(shape.clusters);
  const equal = hasEqualClusters(shape);
  const series: Series[] = [
    { label: 'Baseline', rate: baselineSourceKeyRate, stroke: `stroke="${INK}" stroke-width="2"` },
    {
      label: equal && !recovery ? 'Optimum (the paper)' : "The paper's rate",
      rate: optimalSourceKeyRate,
      stroke: 'stroke="#0072b2" stroke-width="4"',
    },
    recovery
      ? {
          label: 'With recovery',
          rate: recoverySourceKeyRate,
          stroke: 'stroke="#e69f00" stroke-width="2.5" stroke-dasharray="7 5"',
        }
      : {
          label: 'Cyclic design',
          rate: cyclicSourceKeyRate,
          stroke: 'stroke="#e69f00" stroke-width="2.5" stroke-dasharray="7 5"',
        },
  ];

  const [xMax, yMax] = [Math.max(limit + 1, T) * 1.12, (n - 1) * 1.08];
  const x = (collusion: number): number => round(PLOT.left + (collusion / xMax) * (PLOT.right - PLOT.left));
  const y = (value: number): number => round(PLOT.bottom - (value / yMax) * (PLOT.bottom - PLOT.top));

  // Every rate is linear in T between the points where two of V+T, U+T−1, U+2T−1 and n−1 meet.
  const corners = [0, limit, V - U + 1, n - U, Math.floor((n - U) / 2), Math.ceil((n - U) / 2)];
  const collusions = [...new Set(corners)].filter((t) => t >= 0 && t <= limit).sort((a, b) => a - b);
  const line = ({ rate, stroke }: Series): string => {
    const points = collusions.map((collusion) => `${x(collusion)},${y(rate({ ...shape, collusion }))}`);
    return `<polyline points="${points.join(' ')}" fill="none" stroke-linejoin="round" ${stroke}/>`;
  };

  const title = `Source key rate for ${counted(U, 'relay')} of ${equal ? '' : 'up to '}${counted(V, 'device')}`;
  const wall = x(limit + 1);
  const middle = { x: (PLOT.left + PLOT.right) / 2, y: (PLOT.top + PLOT.bottom) / 2 };
  const parts = [
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(PLOT.left, 32, title, `font-size="18" font-weight="600" fill="${INK}"`),
    text(PLOT.left, 54, 'Random symbols that the dealer draws for the devices, per input symbol. Lower is better.'),
    `<rect x="${wall}" y="${PLOT.top}" width="${round(PLOT.right - wall)}" height="${PLOT.bottom - PLOT.top}" fill="#f0f1f3"/>`,
    ...ticks(yMax).flatMap((tick) => [
      `<path d="M${PLOT.left} ${y(tick)}H${wall}" stroke="#e1e4e8"/>`,
      text(PLOT.left - 8, y(tick) + 4, grouped(tick), 'text-anchor="end"'),
    ]),
    ...ticks(xMax).flatMap((tick) => [
      `<path d="M${x(tick)} ${PLOT.bottom}v5" stroke="${MUTED}"/>`,
      text(x(tick), PLOT.bottom + 20, grouped(tick), 'text-anchor="middle"'),
    ]),
    `<path d="M${PLOT.left} ${PLOT.top}V${PLOT.bottom}H${PLOT.right}" fill="none" stroke="${MUTED}"/>`,
    text(middle.x, PLOT.bottom + 44, 'Colluding devices, T', 'text-anchor="middle"'),
    upright(22, middle.y, 'Source key rate'),
    upright(Math.min(wall + 36, PLOT.right - 20), middle.y, `Infeasible from T = ${grouped(limit + 1)}`),
    ...series.map(line),
    ...series.flatMap(({ label, stroke }, index) => {
      const left = PLOT.left + [0, 116, 306][index]!;
      return [`<path d="M${left} ${HEIGHT - 24}h28" ${stroke}/>`, text(left + 36, HEIGHT - 20, label)];
    }),
    ...(rate === null ? [] : [marker(x(T), y(rate)), ...fleetLegend(T, rate)]),
  ];
  return `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="${WIDTH}" height="${HEIGHT}" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="system-ui, sans-serif" font-size="13" fill="${MUTED}">\n${parts.join('\n')}\n</svg>\n`;
}

function fleetLegend(T: number, rate: number): string[] {
  const left = PLOT.left + 462;
  return [
    marker(left, HEIGHT - 24),
    text(left + 12, HEIGHT - 20, `T = ${grouped(T)}: rate ${grouped(rate)}`, `fill="${INK}"`),
  ];
}

function marker(x: number, y: number): string {
  return `<circle cx="${x}" cy="${y}" r="6" fill="#cc3311" stroke="#fff" stroke-width="2"/>`;
}

/** Only fixed words and numbers are drawn, so nothing needs escaping. */
function text(x: number, y: number, words: string, attributes = ''): string {
  return `<text x="${x}" y="${y}" ${attributes}>${words}</text>`;
}

function upright(x: number, y: number, words: string): string {
  return text(x, y, words, `text-anchor="middle" transform="rotate(-90 ${x} ${y})"`);
}

/** Whole numbers from 0, a step of 1, 2 or 5 times a power of ten apart. */
function ticks(max: number): number[] {
  const power = 10 ** Math.max(0, Math.floor(Math.log10(max / 7)));
  const step = power * ([1, 2, 5].find((factor) => max / (factor * power) <= 7) ?? 10);
  return Array.from({ length: Math.floor(max / step) + 1 }, (_, index) => index * step);
}

function round(pixels: number): number {
  return Math.round(pixels * 10) / 10;
}
