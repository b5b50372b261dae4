import {
  listenGuarded,
  pathOfRequest,
  sendJson,
  type HttpOptions,
  type HttpService,
} from '../platform/http/http-guard.js';
import { Metrics } from '../platform/http/metrics.js';
import type { Relay } from './relay.js';

/** What the HTTP endpoint may know of a running relay. */
type RelayView = Pick<Relay, 'status'>;

function relayMetrics(view: RelayView): Metrics {
  const metrics = new Metrics();
  metrics.node(() => view.status());
  metrics.gauges('hushsum_relay_info', "The relay's name.", 'relay', () => [[view.status().name, 1]]);
  metrics.gauge('hushsum_relay_devices', 'Devices in this cluster.', () => view.status().devices);
  metrics.gauge('hushsum_relay_devices_connected', 'Devices connected now.', () => view.status().connectedDevices);
  metrics.gauge('hushsum_relay_parent_connected', '1 while its uplink is up.', () => view.status().parentConnected);
  metrics.gauge('hushsum_relay_round', 'The round in progress.', () => view.status().round);
  return metrics;
}

function healthOf(view: RelayView): string {
  const { roundsLeft, parentConnected } = view.status();
  if (roundsLeft === 0) return 'out-of-keys';
  return parentConnected ? 'ok' : 'server-unreachable';
}

/** Serves /healthz and /metrics. Two routes need no web framework, which a small relay is spared loading. */
export function serveRelayHttp(view: RelayView, options: HttpOptions): Promise<HttpService> {
  const metrics = relayMetrics(view);
  return listenGuarded(
    (request, response) => {
      async function answer(): Promise<void> {
        const path = request.method === 'GET' || request.method === 'HEAD' ? pathOfRequest(request) : '';
        if (path === '/healthz') {
          const status = healthOf(view);
          sendJson(response, status === 'ok' ? 200 : 503, { status });
        } else if (path === '/metrics') {
          const text = await metrics.text();
          response.writeHead(200, { 'Content-Type': metrics.contentType }).end(text);
        } else {
          sendJson(response, 404, { error: 'A relay serves only GET /healthz and GET /metrics.' });
        }
      }
      answer().catch(() => sendJson(response, 500, { error: "The relay's status could not be read." }));
    },
    options,
    new Set(['/healthz']),
  );
}
