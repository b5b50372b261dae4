// Unix milliseconds in ISO 8601 UTC, as results and health reports give them.

/** Whole seconds have no fraction. */
export function isoTime(ms: number): string {
  return new Date(ms).toISOString().replace('.000Z', 'Z');
}

/** Without any fraction. */
export function isoSecond(ms: number): string {
  return `${new Date(ms).toISOString().slice(0, 19)}Z`;
}
