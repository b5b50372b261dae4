// What the dashboard asks the server.
import type { HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { boundaryWarning, whoLacks } from '../../protocol/parcels/progress.js';
import { labelsOf } from '../../protocol/results/labels.js';
import { HISTORY_ROUNDS, type FleetOutline, type RoundPoint, type StatusOutline } from '../dashboard/feed.js';
import { Pace } from '../results/pace.js';
import { countValues } from '../results/result-size.js';
import type { ServerStatus, ServerView } from '../view.js';
import { openRound } from './api.js';
import { resultEvent, serverEvent, type EventStreams } from './event-stream.js';
import type { Ranges } from './long-answer.js';
import { badRequest, readRange, wholeNumber } from './query.js';
import { rangePoints } from './range-summary.js';
import { roundDetail, roundPoint } from './round-summary.js';

/** Opening the page reads no more than this many values from disk, so long vectors get a shorter history. */
const MAX_HISTORY_VALUES = 40_000_000;
const MAX_NAMED_DEVICES = 1000;

function fleetOutline({ name, periodMs, threshold, align, relays, channels }: Fleet): FleetOutline {
  return {
    name,
    periodMs,
    threshold,
    align,
    relays: relays.map(({ name, devices }) => ({ name, devices })),
    channels: channels.map((spec) => ({ name: spec.name, type: spec.type, ...labelsOf(spec) })),
  };
}

function statusOutline({
  phase,
  round,
  roundsLeft,
  roundsInstalled,
  relays,
  health,
  refill,
}: ServerStatus): StatusOutline {
  const quietDevices = health.quietDevices.slice(0, MAX_NAMED_DEVICES);
  const outline = { phase, round, roundsLeft, roundsInstalled, relays, health: { ...health, quietDevices } };
  const who = refill && whoLacks(refill);
  if (!who) return outline;
  return { ...outline, refill: { begun: refill.begun, who, warning: boundaryWarning(refill) } };
}

/** Each call gives the events for whatever has changed since the last. */
function watchStatus(view: ServerView): () => string {
  let sentFleet: Fleet | undefined;
  let sentStatus = '';
  return () => {
    const now = view.status();
    const [{ fleet }, status] = [now, JSON.stringify(statusOutline(now))];
    const events =
      (fleet === sentFleet ? '' : serverEvent('fleet', JSON.stringify(fleetOutline(fleet)))) +
      (status === sentStatus ? '' : serverEvent('status', status));
    [sentFleet, sentStatus] = [fleet, status];
    return events;
  };
}

async function recentRounds(view: ServerView): Promise<RoundPoint[]> {
  const points: RoundPoint[] = [];
  const [pace, { periodMs }] = [new Pace(), view.status().fleet];
  let values = 0;
  for (const result of view.results({ order: 'newest-first' })) {
    points.push(roundPoint(result, periodMs));
    values += countValues(result);
    if (points.length === HISTORY_ROUNDS || values >= MAX_HISTORY_VALUES) break;
    if (pace.due) await pace.rest();
  }
  return points.reverse();
}

/** The routes behind the dashboard. They send summaries, never a whole vector. */
export function dashboardRoutes(
  view: ServerView,
  streams: EventStreams,
  ranges: Ranges,
): Hono<{ Bindings: HttpBindings }> {
  const routes = new Hono<{ Bindings: HttpBindings }>();
  const render = resultEvent('round', (result) => JSON.stringify(roundPoint(result)));

  routes.get('/events', (c) =>
    streams.open(c, { after: wholeNumber('after', c.req.query('after')), render, poll: watchStatus(view) }),
  );
  routes.get('/rounds', async (c) => c.json(await recentRounds(view)));
  routes.get('/range', async (c) => {
    const { since, until, zone } = readRange(new URL(c.req.url).searchParams);
    if (!since || !until) throw badRequest('since and until must both be given.');
    const selection = { since, until, zone };
    return c.json(await rangePoints(ranges.open(c, selection).results(), selection, view.status().fleet.periodMs));
  });
  routes.post('/rounds', async (c) => c.json(roundPoint(await openRound(view, c))));
  routes.get('/rounds/:round', (c) => {
    const round = wholeNumber('round', c.req.param('round'))!;
    const [result] = view.results({ after: round - 1, before: round + 1 });
    return result ? c.json(roundDetail(result)) : c.json({ error: `Round ${round} is not stored.` }, 404);
  });
  return routes;
}
