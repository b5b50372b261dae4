// Notices that this process was stopped or starved, so that what it reads from a socket may have lain there for long.

const BEAT_MS = 250;
const SHORTEST_STALL_MS = 1000;

let beatAt: number | undefined;
/** The time between the last two beats. After a stall the timer may run before the sockets are read. */
let gapMs = 0;

/** One timer serves every agent in the process, and does not keep it alive. */
export function watchForStalls(): void {
  if (beatAt !== undefined) return;
  let last = (beatAt = performance.now());
  setInterval(() => {
    beatAt = performance.now();
    [gapMs, last] = [beatAt - last, beatAt];
  }, BEAT_MS).unref();
}

/** The longest that a message which is read now can have waited. 0 unless the process has just been stalled. */
export function stalledMs(): number {
  const stall = Math.max(gapMs, performance.now() - (beatAt ?? Infinity));
  return stall >= SHORTEST_STALL_MS ? stall : 0;
}
