// The server's HTTP side, put together.
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { listenGuarded, type HttpOptions, type HttpService } from '../../platform/http/http-guard.js';
import { silentLogger, type Logger } from '../../platform/node/log.js';
import { HushsumError } from '../../scheme/error.js';
import type { ServerView } from '../view.js';
import { apiRoutes } from './api.js';
import { dashboardFiles } from './dashboard-files.js';
import { dashboardRoutes } from './dashboard-routes.js';
import { EventStreams } from './event-stream.js';
import { healthAnswer } from './health.js';
import { Ranges } from './long-answer.js';
import { serverMetrics } from './metrics.js';
import { parcelRoutes } from './parcels.js';

/** Serves the dashboard, the API, /healthz and /metrics. Rejects with a HushsumError if it may not or cannot listen. */
export async function serveHttp(view: ServerView, options: HttpOptions & { log?: Logger }): Promise<HttpService> {
  const log = options.log ?? silentLogger;
  const files = dashboardFiles();
  const streams = new EventStreams(view, log);
  const ranges = new Ranges(view);
  const metrics = serverMetrics(view);

  const app = new Hono<{ Bindings: HttpBindings }>();
  app.route('/api', apiRoutes(view, streams, ranges));
  if (view.parcels) app.route('/api/parcels', parcelRoutes(view.parcels));
  app.route('/dashboard', dashboardRoutes(view, streams, ranges));
  app.get('/metrics', async (c) => c.body(await metrics.text(), 200, { 'Content-Type': metrics.contentType }));
  app.get('/healthz', (c) => {
    const answer = healthAnswer(view.status());
    return c.json(answer, answer.status === 'ok' ? 200 : 503);
  });
  for (const [path, { text, type }] of files) app.get(path, (c) => c.body(text, 200, { 'Content-Type': type }));

  app.notFound((c) => c.json({ error: 'No such route for this method. docs/outputs.md lists them.' }, 404));
  app.onError((error, c) => {
    if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
    log.error(`An HTTP request failed: ${error.message}`);
    return c.json({ error: error instanceof HushsumError ? error.message : "See the server's log." }, 500);
  });

  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  const service = await listenGuarded(
    (request, response) => void listener(request, response),
    options,
    new Set(['/healthz', ...files.keys()]),
  );
  const unsubscribe = view.onResult(metrics.observe);
  return {
    url: service.url,
    close() {
      unsubscribe();
      return service.close();
    },
  };
}
