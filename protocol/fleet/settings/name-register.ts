import { foldName, quote } from '../../text/wording.js';
import type { Reader, Setting } from './setting.js';
import { name } from './values.js';

/**
 * Refuses names that differ only in letter case or Unicode form. That also keeps slugs apart on a file system that
 * ignores case, since `slug` changes no letter's case and is otherwise one to one.
 */
export class NameRegister {
  private readonly owners = new Map<string, Setting>();

  readonly claim: Reader<string> = (setting) => {
    const text = name(setting);
    if (text === undefined) return undefined;
    const key = foldName(text);
    const owner = this.owners.get(key);
    if (!owner) {
      this.owners.set(key, setting);
      return text;
    }
    const where = owner.tree.line === undefined ? '' : ` on line ${owner.tree.line}`;
    const how = owner.tree.value === text ? '' : ' but for letter case or Unicode form';
    return setting.refuse(`is ${quote(text)}, the same as ${owner.label}${where}${how}. Rename one of them.`);
  };

  /** Each claimed name in folded form, with where it was claimed. */
  claimed(): ReadonlyMap<string, Setting> {
    return this.owners;
  }
}
