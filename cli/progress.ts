// Shows how far a long command has come, on standard error.
export interface ProgressBar {
  update(done: number, total: number): void;
  finish(): void;
}

const BAR_WIDTH = 30;
const TERMINAL_INTERVAL_MS = 100;
/** A log file gets a line now and then, and none for quick work. */
const LOG_INTERVAL_MS = 2000;

/** Draws on standard error. */
export function progressBar(label: string): ProgressBar {
  const live = process.stderr.isTTY;
  let drawnAt = live ? -Infinity : performance.now();
  let drawn = false;
  let shown = '';
  return {
    update(done, total) {
      const now = performance.now();
      if (now - drawnAt < (live ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS)) return;
      drawnAt = now;
      drawn = true;
      const share = total > 0 ? Math.min(1, done / total) : 1;
      const bar = '#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '.');
      const line = `${label} [${bar}] ${Math.floor(share * 100)}%`;
      if (line === shown) return;
      shown = line;
      process.stderr.write(live ? `\r${line}\x1b[K` : `${line}\n`);
    },
    finish() {
      if (live && drawn) process.stderr.write('\r\x1b[K');
      drawn = false;
    },
  };
}
