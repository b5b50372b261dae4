// Settles a cell that can be read in several ways.
import { quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';

/** What a text means under each convention that can read it at all. */
export type Meanings<Name, Value> = readonly (readonly [Name, Value])[];

export interface Spelling<Name, Value> {
  /** The flag that settles a doubt. */
  flag: string;
  chosen: Name | undefined;
  same(a: Value, b: Value): boolean;
  show(value: Value): string;
}

interface Witness {
  text: string;
  at: string;
}

/**
 * Settles texts such as 01/02/2024 and 1,234 by what other cells show about how a file was written. It never goes
 * by likelihood: a meaning is taken only when every other has been ruled out.
 */
export class Convention<Name extends string, Value> {
  /** One cell for each set of conventions seen to be possible. */
  private readonly witnesses = new Map<string, Witness & { names: Name[] }>();

  constructor(private readonly spelling: Spelling<Name, Value>) {}

  observe(text: string, meanings: Meanings<Name, Value>, at: () => string): void {
    if (meanings.length === 0) return;
    const names = meanings.map(([name]) => name);
    const key = names.join();
    if (!this.witnesses.has(key)) this.witnesses.set(key, { names, text, at: at() });
  }

  /** Whether every cell so far can be read under this convention. */
  allows(name: Name): boolean {
    return [...this.witnesses.values()].every(({ names }) => names.includes(name));
  }

  /** `others` are the conventions of like files, asked only when this file leaves a doubt. */
  settle(
    text: string,
    meanings: Meanings<Name, Value>,
    others: readonly Convention<Name, Value>[],
    at: () => string,
  ): readonly [Name, Value] {
    const { flag, chosen } = this.spelling;
    if (chosen !== undefined) {
      const meaning = meanings.find(([name]) => name === chosen);
      if (meaning) return meaning;
      throw new HushsumError(
        `${at()} ${quote(text)} does not fit ${flag} ${chosen}. Mend it, or change the flag.`,
        'bad-recording',
      );
    }
    let left = meanings;
    let clash = '';
    for (const conventions of [[this], others]) {
      if (this.agree(left)) return left[0]!;
      const witnesses = conventions.flatMap((convention) => [...convention.witnesses.values()]);
      const relevant = witnesses.filter(({ names }) => left.some(([name]) => names.includes(name)));
      const narrowed = left.filter(([name]) => relevant.every(({ names }) => names.includes(name)));
      if (narrowed.length === 0) {
        const telling = relevant.filter(({ names }) => left.some(([name]) => !names.includes(name)));
        const first = telling[0]!;
        const second = telling.find(({ names }) => names.join() !== first.names.join())!;
        clash = ` ${first.at} has ${quote(first.text)}, but ${second.at} has ${quote(second.text)}.`;
        break;
      }
      left = narrowed;
    }
    if (this.agree(left)) return left[0]!;
    const choices = left.map(([name, value]) => `${flag} ${name} for ${this.spelling.show(value)}`);
    const cure = clash ? 'Write them all one way, or pass' : 'Pass';
    throw new HushsumError(
      `${at()} ${quote(text)} is ambiguous.${clash} ${cure} ${choices.join(', or ')}.`,
      'bad-recording',
    );
  }

  private agree(meanings: Meanings<Name, Value>): boolean {
    return meanings.every(([, value]) => this.spelling.same(value, meanings[0]![1]));
  }
}
