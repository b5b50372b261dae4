import { expect, it } from 'vitest';
import { startAgent } from '../../user-agent/index.js';
import { startRelay } from '../../relay/index.js';
import { silentLogger as log } from '../../platform/node/log.js';
import { call } from '../support/http-client.js';
import { dealFleet, Hushsum } from '../support/processes.js';

it('says why it stops when its reader ends, and stops on SIGTERM although its reader has stalled', async ({
  onTestFinished,
}) => {
  const length = 100_000;
  const channels = { model: { type: 'vector', length, min: 0, max: 1, step: 0.001 } };
  const { fleet, folder, devices } = await dealFleet(
    {
      channels,
      relays: [
        { name: 'a', devices: 2 },
        { name: 'b', devices: 2 },
      ],
    },
    4,
  );
  const read = () => ({ model: new Float64Array(length).fill(0.123) });
  const nodes = await Promise.all([
    ...fleet.relays.map(({ name }) => startRelay(folder('relay', name), { log })),
    ...devices.map((name) => startAgent(folder('device', name), { log, read })),
  ]);
  onTestFinished(async () => void (await Promise.all(nodes.map((node) => node.stop()))));
  async function serve() {
    const server = new Hushsum(['server', folder('server'), '--json', '--http', '127.0.0.1:0']);
    const [, url] = await server.logged(/Dashboard at (\S+)/);
    return { server, round: async () => (await call(`${url}/api/rounds`, {}, 'POST')).json().status };
  }

  const stalled = await serve();
  stalled.server.child.stdout.pause();
  expect([await stalled.round(), await stalled.round()]).toEqual(['complete', 'complete']);
  stalled.server.child.once('exit', () => stalled.server.child.stdout.resume());
  expect(await stalled.server.kill()).toBe(0);
  expect(stalled.server.stderr).toContain('Nothing reads standard output');

  const piped = await serve();
  piped.server.child.stdout.destroy();
  piped.round().catch(() => undefined);
  expect(await piped.server.exited).toBe(0);
  expect(piped.server.stderr).toContain('Stopping, because the program that read standard output has ended');
});

it('takes --home-assistant from the environment, where false is false', async () => {
  const complaint = async (value) => {
    const server = new Hushsum(['server', 'nowhere'], { env: { HUSHSUM_HOME_ASSISTANT: value } });
    await server.exited;
    return server.stderr;
  };
  expect(await complaint('true')).toContain('need a broker');
  expect(await complaint('false')).toContain('nowhere');
  expect(await complaint('perhaps')).toContain('HUSHSUM_HOME_ASSISTANT must be true or false');
});
