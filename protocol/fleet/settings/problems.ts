import { HushsumError } from '../../../scheme/error.js';
import { counted } from '../../text/wording.js';

const MAX_LISTED_PROBLEMS = 100;

/** Collects what is wrong with a fleet, so that the user hears all of it at once. */
export class Problems {
  count = 0;
  private readonly listed: { line: number | undefined; text: string }[] = [];

  constructor(private readonly fileName?: string) {}

  /** Returns undefined, which is how readers say that a setting is unusable and has been reported. */
  add(line: number | undefined, text: string): undefined {
    if (this.count++ < MAX_LISTED_PROBLEMS) this.listed.push({ line, text });
    return undefined;
  }

  /** One problem a line, in the file's order. */
  describe(): string {
    const lines = this.listed
      .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
      .map(({ line = 1, text }) => (this.fileName === undefined ? text : `${this.fileName}:${line} ${text}`));
    if (this.count > lines.length) lines.push(`… and ${counted(this.count - lines.length, 'more problem')}.`);
    return lines.join('\n');
  }

  /** For a problem after which nothing more can be read. */
  abort(line: number | undefined, text: string): never {
    this.add(line, text);
    throw new HushsumError(this.describe(), 'bad-fleet');
  }
}
