/** One line of a batch's audit. `partial` and `skipped` found no fault, but could not look everywhere. */
export interface Check {
  name: string;
  status: 'pass' | 'partial' | 'skipped' | 'fail';
  detail: string;
}

const MAX_LISTED_FAULTS = 5;

/** Keeps the first few faults, since a large batch may have one in every file. */
export class Faults {
  count = 0;
  private readonly listed = new Set<string>();

  add(fault: string): void {
    if (this.listed.has(fault)) return;
    if (this.count++ < MAX_LISTED_FAULTS) this.listed.add(fault);
  }

  check(name: string, whenClean: string): Check {
    if (this.count === 0) return { name, status: 'pass', detail: whenClean };
    const more = this.count > this.listed.size ? [`And ${this.count - this.listed.size} more.`] : [];
    return { name, status: 'fail', detail: [...this.listed, ...more].join('\n') };
  }
}
