import { setImmediate as nextTurn } from 'node:timers/promises';
import type { HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { HISTORY_ROUNDS, type FleetOutline, type RoundPoint, type StatusOutline } from '../dashboard/feed.js';
import { countValues } from '../results/result-size.js';
import type { ServerView } from '../view.js';
import { openRound } from './api.js';
import { resultEvent, serverEvent, type EventStreams } from './event-stream.js';
import { wholeNumber } from './query.js';
import { roundDetail, roundPoint } from './round-summary.js';

/** Opening the page reads no more than this many values from disk, so long vectors get a shorter history. */
export const MAX_HISTORY_VALUES = 40_000_000;
const VALUES_PER_TURN = 5000;

function fleetOutline({ name, periodMs, threshold, relays, channels }: Fleet): FleetOutline {
  return {
    name,
    periodMs,
    threshold,
    relays: relays.map(({ name, devices }) => ({ name, devices })),
    channels: channels.map(({ name, type }) => ({ name, type })),
  };
}

/** Each call gives the events for whatever has changed since the last. */
function watchStatus(view: ServerView): () => string {
  let sentFleet: Fleet | undefined;
  let sentStatus = '';
  return () => {
    const { fleet, phase, round, roundsLeft, roundsInstalled, relays } = view.status();
    const status = JSON.stringify({ phase, round, roundsLeft, roundsInstalled, relays } satisfies StatusOutline);
    const events =
      (fleet === sentFleet ? '' : serverEvent('fleet', JSON.stringify(fleetOutline(fleet)))) +
      (status === sentStatus ? '' : serverEvent('status', status));
    [sentFleet, sentStatus] = [fleet, status];
    return events;
  };
}

async function recentRounds(view: ServerView): Promise<RoundPoint[]> {
  const points: RoundPoint[] = [];
  let [values, nextPause] = [0, VALUES_PER_TURN];
  for (const result of view.results({ order: 'newest-first' })) {
    points.push(roundPoint(result));
    values += countValues(result);
    if (points.length === HISTORY_ROUNDS || values >= MAX_HISTORY_VALUES) break;
    if (values < nextPause) continue;
    nextPause = values + VALUES_PER_TURN;
    await nextTurn();
  }
  return points.reverse();
}

/** The routes behind the dashboard. They send summaries, never a whole vector. */
export function dashboardRoutes(view: ServerView, streams: EventStreams): Hono<{ Bindings: HttpBindings }> {
  const routes = new Hono<{ Bindings: HttpBindings }>();
  const render = resultEvent('round', (result) => JSON.stringify(roundPoint(result)));

  routes.get('/events', (c) =>
    streams.open(c, { after: wholeNumber('after', c.req.query('after')), render, poll: watchStatus(view) }),
  );
  routes.get('/rounds', async (c) => c.json(await recentRounds(view)));
  routes.post('/rounds', async (c) => c.json(roundPoint(await openRound(view, c))));
  routes.get('/rounds/:round', (c) => {
    const round = wholeNumber('round', c.req.param('round'))!;
    const [result] = view.results({ after: round - 1, before: round + 1 });
    return result ? c.json(roundDetail(result)) : c.json({ error: `Round ${round} is not stored.` }, 404);
  });
  return routes;
}
