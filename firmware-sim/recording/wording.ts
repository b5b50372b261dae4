const MAX_LISTED = 12;

/** Receives one line of what replay inferred or changed. */
export type Say = (line: string) => void;

export function listed(items: readonly string[], most = MAX_LISTED): string {
  const shown = items.slice(0, most).join(', ');
  return items.length > most ? `${shown} and ${items.length - most} more` : shown;
}

export function isoTime(ms: number): string {
  return new Date(ms).toISOString().replace('.000Z', 'Z');
}
