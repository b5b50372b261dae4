// Which times can be the slot of an aligned round.

/** Centuries of later slots still fit in a message's six bytes. */
const LAST_SLOT = Date.UTC(9999, 11, 31);

/** `time` is in milliseconds since 1970. */
export function isSlot(time: number, periodMs: number): boolean {
  return time > 0 && time <= LAST_SLOT && time % periodMs === 0;
}
