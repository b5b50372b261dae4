// A device that sleeps until `next` says wakes at the very moment at which the relay is storing the round.
import { expect, it } from 'vitest';
import { tableFleet } from '../support/table-fleet.js';

it.each([true, false])(
  'is not sent back to sleep through a round that is about to be announced (align: %s)',
  async (align) => {
    const table = await tableFleet({ period: '60s', align }, 5);
    const ask = () => table.inject('a-1', 'a', { type: 'askNext', round: 0 })[0].message;
    table.run(90_000);
    const { round, waitMs } = ask();
    table.stallDisk('a');
    table.run(waitMs);
    expect(ask()).toMatchObject({ round, waitMs: 0 });
    table.stallDisk('a', false);
    table.run();
    expect(table.sent('a', 'open').at(-1).message.round).toBe(round);
    expect(ask()).toMatchObject({ round: round + 1, waitMs: 60_000 });
  },
);
