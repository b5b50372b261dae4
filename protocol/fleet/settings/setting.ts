// A value or a set of keys in a fleet file, which knows its line and can complain.
import { HushsumError } from '../../../scheme/error.js';
import { alternatives, quote } from '../../text/wording.js';
import type { Problems } from './problems.js';
import { suggest } from './suggestion.js';
import type { Tree } from './tree.js';

/** Gives undefined only after reporting a problem. Checks that need the value are then skipped, and the rest go on. */
export type Reader<Value> = (setting: Setting) => Value | undefined;

/** One value of a fleet file, with what is needed to complain about it. */
export class Setting {
  constructor(
    readonly tree: Tree,
    /** The subject of a complaint, such as `step of channel "temp"`. */
    readonly label: string,
    readonly problems: Problems,
  ) {}

  child(tree: Tree, label: string): Setting {
    return new Setting(tree, label, this.problems);
  }

  refuse(complaint: string): undefined {
    return this.problems.add(this.tree.line, `${this.label} ${complaint}`);
  }

  /** Says what the value is, then `cure`. */
  refuseValue(cure: string): undefined {
    const { value } = this.tree;
    if (value === null) return this.refuse(`has no value. ${cure}`);
    if (typeof value === 'string')
      return this.refuse(`is ${/^-?[\d.]{1,30}$/.test(value) ? value : quote(value)}. ${cure}`);
    if (Array.isArray(value)) return this.refuse(`is a list of ${value.length}. ${cure}`);
    return this.refuse(`is a set of keys. ${cure}`);
  }

  /** Runs code that throws a `HushsumError`, and reports that error on this line. */
  attempt<Value>(work: () => Value, lead = `${this.label}: `): Value | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      return this.problems.add(this.tree.line, lead + error.message);
    }
  }
}

/** A set of keys. Making one reports the keys that do not belong. */
export class Section<Key extends string> {
  /** Keys that the user misspelt. They count as unusable, not as missing or as left at their default. */
  private readonly misspelt = new Set<Key>();

  static of<Key extends string>(setting: Setting, keys: readonly Key[], example: string): Section<Key> | undefined {
    const { value } = setting.tree;
    return value instanceof Map ? new Section(setting, value, keys) : setting.refuseValue(`Write it like ${example}.`);
  }

  constructor(
    readonly setting: Setting,
    private readonly entries: Map<string, Tree>,
    keys: readonly Key[],
    private readonly labelOf = (key: Key): string => `${key} of ${setting.label}`,
  ) {
    for (const [key, { line }] of entries) {
      if (keys.includes(key as Key)) continue;
      const meant = suggest(key, keys);
      if (meant) this.misspelt.add(meant);
      const cure = meant
        ? `Did you mean ${meant}?`
        : key.includes(':')
          ? 'Put a space after the colon.'
          : `Use ${alternatives(keys)}.`;
      setting.problems.add(line, `${quote(key)} is not a key of ${setting.label}. ${cure}`);
    }
  }

  has(key: Key): boolean {
    return this.entries.has(key) || this.misspelt.has(key);
  }

  /** A key that is not there is placed on the section's own line. */
  at(key: Key): Setting {
    return this.setting.child(
      this.entries.get(key) ?? { value: null, line: this.setting.tree.line },
      this.labelOf(key),
    );
  }

  optional<Value>(key: Key, read: Reader<Value>, fallback: Value | undefined): Value | undefined {
    if (this.entries.has(key)) return read(this.at(key));
    return this.misspelt.has(key) ? undefined : fallback;
  }

  required<Value>(key: Key, read: Reader<Value>, example: string): Value | undefined {
    if (this.has(key)) return this.optional(key, read, undefined);
    return this.setting.refuse(`has no ${key}. Add it, like ${key}: ${example}.`);
  }
}

/** The same object, or undefined if one of its values was unusable. */
export function whole<Parts extends object>(
  parts: Parts,
): { [Key in keyof Parts]: Exclude<Parts[Key], undefined> } | undefined {
  return Object.values(parts).includes(undefined) ? undefined : (parts as never);
}
