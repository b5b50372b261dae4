// The relay command's setting for modems. tls.slow.ts has the suites themselves.
import { once } from 'node:events';
import tls from 'node:tls';
import { expect, it } from 'vitest';
import { dealFleet, Hushsum, until } from '../support/processes.js';
import { keysOf } from '../wire/known-fleet.js';

it.each([
  [['--plain-psk'], '', 'connected', /Plain PSK is on/],
  [[], '1', 'connected', /Plain PSK is on/],
  [[], '0', 'ERR_SSL_SSLV3_ALERT_HANDSHAKE_FAILURE', /A modem may need --plain-psk/],
])('meets a modem when started with %j and HUSHSUM_PLAIN_PSK=%s', async (flags, setting, outcome, line) => {
  const dealt = await dealFleet({}, 1);
  const { address, identity, psk } = keysOf(dealt, 'device', 'a-1').parent;
  const relay = new Hushsum(['relay', dealt.folder('relay', 'a'), ...flags], { env: { HUSHSUM_PLAIN_PSK: setting } });
  const modem = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2', checkServerIdentity: () => undefined };
  const call = () => {
    const socket = tls.connect({
      ...address,
      ...modem,
      pskCallback: () => ({ identity, psk: Buffer.from(psk, 'hex') }),
    });
    return once(socket, 'secureConnect')
      .then(
        () => 'connected',
        ({ code }) => code !== 'ECONNREFUSED' && code,
      )
      .finally(() => socket.destroy());
  };
  expect(await until('the relay to listen', call)).toBe(outcome);
  await relay.logged(line);
});

it('does not guess at another value', async () => {
  const relay = new Hushsum(['relay', 'nowhere'], { env: { HUSHSUM_PLAIN_PSK: 'off' } });
  expect([await relay.exited, relay.stderr]).toEqual([2, expect.stringContaining('Set it to 1 or 0')]);
});
