// What a device does with the pads of rounds that it missed, and with batches that are over.
import type { Keyring } from '../platform/keys/keyring.js';
import type { Host } from '../platform/node/driver.js';
import type { DeviceLedger } from './ledger.js';

/** `reached` is a round that the fleet has certainly come to. Returns whether a batch has left the keyring. */
export function erasePassedPads(
  host: Host,
  keyring: Keyring<'device'>,
  ledger: DeviceLedger,
  reached: number,
): boolean {
  const { spent, floor } = ledger.history;
  for (const gap of spent.gapsBelow(floor)) {
    keyring.erase(...gap);
    spent.add(...gap);
    host.whenDurable(() => ledger.markSkipped(gap));
  }
  if (keyring.batches.length === 1) return false;
  // Once a takeover has begun, a thief who holds the older pads must not get a reading masked with one.
  return [keyring.retireVoided(reached), keyring.retireBelow(floor)].includes(true);
}
