// A relay's /healthz and /metrics.
import {
  listenGuarded,
  pathOfRequest,
  sendJson,
  type HttpOptions,
  type HttpService,
} from '../platform/http/http-guard.js';
import { Metrics } from '../platform/http/metrics.js';
import { QUIET_REASONS } from '../protocol/wire/quiet.js';
import type { Relay, RelayStatus } from './relay.js';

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
  metrics.gauge('hushsum_relay_healthy', '1 while /healthz says ok.', () => healthOf(view.status()) === 'ok');
  metrics.gauge(
    'hushsum_relay_rounds_waiting',
    'Rounds that the server is behind.',
    () => view.status().health.waitingRounds,
  );
  metrics.gauges('hushsum_relay_devices_quiet', 'Devices that the last round went without.', 'why', () => {
    const { quietDevices } = view.status().health;
    return QUIET_REASONS.map((reason) => [reason, quietDevices.filter(({ why }) => why === reason).length]);
  });
  return metrics;
}

function healthOf({ roundsLeft, parentConnected, health }: RelayStatus): string {
  if (roundsLeft === 0) return 'out-of-keys';
  if (!parentConnected) return 'server-unreachable';
  return health.problems.some(({ code }) => code === 'rounds-failing') ? 'rounds-failing' : 'ok';
}

/** Serves /healthz and /metrics. Two routes need no web framework, which a small relay is spared loading. */
export function serveRelayHttp(view: RelayView, options: HttpOptions): Promise<HttpService> {
  const metrics = relayMetrics(view);
  return listenGuarded(
    (request, response) => {
      async function answer(): Promise<void> {
        const path = request.method === 'GET' || request.method === 'HEAD' ? pathOfRequest(request) : '';
        if (path === '/healthz') {
          const found = view.status();
          const status = healthOf(found);
          // This route needs no token, so it says nothing of the devices: a server could follow their presence by it.
          const { waitingRounds } = found.health;
          sendJson(response, status === 'ok' ? 200 : 503, { status, ...(waitingRounds > 0 && { waitingRounds }) });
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
