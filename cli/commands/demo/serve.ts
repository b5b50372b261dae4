// `demo --serve`: a simulated neighbourhood behind the real dashboard.
import { randomInt } from 'node:crypto';
import { LIVE_ROUNDS, startDemoFleet, type DemoFleet } from '../../../firmware-sim/demo-fleet.js';
import type { HttpService } from '../../../platform/http/http-guard.js';
import { formatDuration } from '../../../protocol/text/duration.js';
import { deviceCount, type Address } from '../../../protocol/fleet/fleet.js';
import { HushsumError } from '../../../scheme/error.js';
import { serveHttp } from '../../../server/http/index.js';
import type { ServerView } from '../../../server/view.js';
import { DEFAULT_HTTP, readToken, stopSignal } from '../../node-command.js';
import { note } from '../../terminal.js';

async function serve(view: ServerView, address: Address | undefined): Promise<HttpService> {
  if (address) return serveHttp(view, { address, token: readToken(undefined) });
  try {
    return await serveHttp(view, { address: DEFAULT_HTTP });
  } catch (error) {
    if (!(error instanceof HushsumError)) throw error;
    note(`Port ${DEFAULT_HTTP.port} is not free, so the dashboard takes another.`);
    return serveHttp(view, { address: { ...DEFAULT_HTTP, port: 0 } });
  }
}

/** Keeps a lossy fleet running behind the dashboard until Ctrl-C, or until its keys run out. */
export async function serveDemo(recovery: boolean, address: Address | undefined): Promise<void> {
  const signal = stopSignal();
  let live: DemoFleet | undefined;
  let http: HttpService | undefined;
  try {
    live = await startDemoFleet(recovery, randomInt(2 ** 32), signal);
    http = await serve(live.server, address);
    const { fleet } = live;
    const periodMs = fleet.periodMs!;
    note(
      `${deviceCount(fleet)} simulated homes report through ${fleet.relays.length} relays every ${formatDuration(periodMs)}, over MQTT and TLS on this machine.`,
    );
    note('Links lose packets, homes drop out, and now and then a relay goes down. Their day lasts four minutes.');
    note(
      "After about half a minute the server's uplink is cut. The relays carry on, and it catches up when it is back.",
    );
    if (!recovery) note('Recovery is off, so one silent home fails the round.');
    process.stdout.write(`Dashboard: ${http.url}\n`);
    note(`Press Ctrl-C to stop. The keys last ${formatDuration(LIVE_ROUNDS * periodMs)}.`);
    await live.run();
    note('The keys have run out. Start the demo again for new ones.');
  } catch (error) {
    if (error !== signal.reason) throw error;
  } finally {
    await http?.close();
    await live?.stop();
  }
}
