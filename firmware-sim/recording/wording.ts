import { listNames } from '../../protocol/text/wording.js';

const MAX_LISTED = 12;

/** Receives one line of what replay inferred or changed. */
export type Say = (line: string) => void;

export function listed(items: readonly string[], most = MAX_LISTED): string {
  return listNames(items, most);
}
