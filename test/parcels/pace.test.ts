import { expect, it } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { postOffice } from './post-office.js';

/** One device that has yet to fetch a parcel of over half a megabyte. */
async function waitingDevice() {
  const relays = ['a', 'b'].map((name) => ({ name, devices: [`${name}1`] }));
  const channels = { v: { type: 'vector', length: 15_000, min: 0, max: 1, step: 1 } };
  const office = await postOffice({ relays, channels, collusion: 0, minDevices: 2 });
  office.stop('a1');
  const { batch, parcels } = await office.refill(10);
  expect(parcels.get('device.a1').length).toBeGreaterThan(600_000);
  office.sent.length = 0;
  office.start('a1');
  const lengths = () => office.sent.filter(({ type }) => type === 'parcelData').map(({ bytes }) => bytes.length);
  return { office, lengths, installed: () => office.newest('a1') === batch };
}

it.each([
  ['far', 400, 0, 0, 20],
  ['far and uneven', 10, 1500, 0, 60],
  ['lossy', 80, 300, 0.15, 60],
])('fetches large chunks over a link that is fast but %s', async (_, delayMs, jitterMs, loss, seconds) => {
  const { office, installed } = await waitingDevice();
  const chance = new Chance(1, 'link');
  office.delayMs = () => delayMs + chance.between(0, jitterMs);
  office.tamper = (message) => !chance.happens(loss) && message;
  // In chunks of 1 KiB it would take 600 round trips.
  office.pass(1000 * seconds, installed);
  expect(installed()).toBe(true);
});

it('keeps chunks short on a link that has turned slow, so that rounds get through', async () => {
  const { office, lengths, installed } = await waitingDevice();
  office.pass(5000, () => lengths().includes(64_000));
  // 10 kbit/s, at which the largest chunk outlasts every try.
  office.delayMs = (bytes) => 50 + 0.8 * bytes.length;
  office.pass(120_000);
  office.sent.length = 0;
  office.pass(600_000, installed);
  expect(installed()).toBe(true);
  expect(Math.max(...lengths())).toBeLessThanOrEqual(2048);
});
