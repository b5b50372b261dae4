// Parses YAML within limits, keeping each value as text with its line.
import {
  type Document,
  type ErrorCode,
  isAlias,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  parseDocument,
  type ParsedNode,
  visit,
  type YAMLMap,
} from 'yaml';
import { HushsumError } from '../../../scheme/error.js';
import { grouped, quote } from '../../text/wording.js';
import type { Problems } from './problems.js';
import { MAX_DEPTH, type Tree } from './tree.js';

/** Counted with every alias expanded. Twice what the largest fleet needs. */
const MAX_VALUES = 2_000_000;
/** The parser keeps every token in memory. A million named devices take at most six each. */
const MAX_TOKENS = 6_500_000;

const QUOTE_IT = 'Put quotes around text that starts with a symbol or holds a colon.';
const INDENT_IT = 'Check that its keys line up with their neighbours, and that each colon has a space after it.';
const SYNTAX_ADVICE: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'this line is indented with a tab, which YAML forbids. Use spaces.',
  MULTIPLE_DOCS: 'a second YAML document starts here. Keep one in a file.',
  RESOURCE_EXHAUSTION: 'this is nested too deeply. Check the path.',
  BLOCK_AS_IMPLICIT_KEY: `this line or the next is not valid YAML. Check the indentation. ${QUOTE_IT}`,
  BAD_SCALAR_START: `this line is not valid YAML. ${QUOTE_IT}`,
  MULTILINE_IMPLICIT_KEY: `this line is not valid YAML. ${INDENT_IT}`,
};

/** Aliases share their anchor's tree and are never expanded, but count as if they were. */
class TreeBuilder {
  private readonly anchors = new Map<string, { tree: Tree; values: number }>();
  private values = 0;

  constructor(
    private readonly lines: LineCounter,
    private readonly problems: Problems,
  ) {}

  build(node: ParsedNode | null, depth: number): Tree {
    if (node === null) return { value: null };
    const line = this.lineOf(node);
    if (depth > MAX_DEPTH) this.problems.abort(line, 'this is nested too deeply. Check the path.');
    if (isAlias(node)) {
      const anchor =
        this.anchors.get(node.source) ??
        this.problems.abort(line, `${quote(`*${node.source}`)} refers to no anchor above it. ${QUOTE_IT}`);
      this.spend(anchor.values, line);
      return { value: anchor.tree.value, line };
    }
    if (node.tag?.startsWith('!')) {
      this.problems.add(line, `the tag ${quote(node.tag)} means nothing here. Write the value itself. ${QUOTE_IT}`);
    }
    const before = this.values;
    this.spend(1, line);
    let value: Tree['value'];
    if (isScalar(node)) value = node.source === '' && node.type === 'PLAIN' ? null : node.source;
    else if (isSeq(node)) value = node.items.map((item) => this.build(item, depth + 1));
    else value = this.entries(node, depth + 1);
    const tree: Tree = { value, line };
    if (isScalar(node) && node.type === 'PLAIN' && /^\d/.test(node.comment ?? '')) tree.cutShort = true;
    // Registered only once complete, so nothing can contain itself.
    if (node.anchor) this.anchors.set(node.anchor, { tree, values: this.values - before });
    return tree;
  }

  private entries(map: YAMLMap.Parsed, depth: number): Map<string, Tree> {
    const entries = new Map<string, Tree>();
    const merged: Tree[] = [];
    for (const pair of map.items) {
      const { value: key, line = this.lineOf(map) } = this.build(pair.key, depth);
      const tree = { ...this.build(pair.value, depth), line };
      if (typeof key !== 'string') {
        this.problems.add(line, `a key is missing here, or is not plain text. ${QUOTE_IT}`);
      } else if (key === '<<') {
        merged.push(tree);
      } else if (entries.has(key)) {
        this.problems.add(line, `${quote(key)} is already set on line ${entries.get(key)?.line}. Keep one of them.`);
      } else {
        entries.set(key, tree);
      }
    }
    for (const { value, line } of merged.flatMap((tree) => (Array.isArray(tree.value) ? tree.value : [tree]))) {
      if (!(value instanceof Map)) this.problems.add(line, '<< merges keys. Give it the alias of a set of keys.');
      else for (const [key, tree] of value) if (!entries.has(key)) entries.set(key, tree);
    }
    return entries;
  }

  private lineOf(node: ParsedNode): number {
    return this.lines.linePos(node.range[0]).line;
  }

  private spend(values: number, line: number): void {
    this.values += values;
    if (this.values > MAX_VALUES) {
      this.problems.abort(
        line,
        `the file holds more than ${grouped(MAX_VALUES)} values once its aliases are expanded. Use fewer aliases.`,
      );
    }
  }
}

function hasTooManyTokens(text: string): boolean {
  // The lexer yields at most two tokens for a character.
  if (2 * text.length <= MAX_TOKENS) return false;
  const tokens = new Lexer().lex(text);
  for (let count = 0; count <= MAX_TOKENS; count++) if (tokens.next().done) return false;
  return true;
}

/** The parser notices an open quote where the text runs out, which may be many lines below it. */
function openQuote(document: Document, end: number): number | undefined {
  let start: number | undefined;
  visit(document, {
    Scalar(_key, { type, range }) {
      if (type?.startsWith('QUOTE') && range?.[1] === end) start = range[0];
    },
  });
  return start;
}

/** Throws at bad syntax, since whatever was read past it would only give false complaints. */
export function treeOfYaml(source: string, problems: Problems): Tree {
  const text = source.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n');
  if (hasTooManyTokens(text)) {
    problems.abort(1, 'this file holds far more than it can need. Check the path.');
  }
  const lines = new LineCounter();
  // The failsafe schema reads every scalar as text. The parser's own check for duplicate keys is quadratic.
  const document = parseDocument(text, {
    schema: 'failsafe',
    resolveKnownTags: false,
    uniqueKeys: false,
    prettyErrors: false,
    lineCounter: lines,
  });

  // Text pasted from a web page often has these as indentation or after a colon, and YAML takes them for letters.
  for (const { index } of text.matchAll(/^ *\u00a0[\u00a0 ]*[^\s#]|^[ -]*\w+:\u00a0/gm)) {
    problems.add(lines.linePos(index).line, 'this line has no-break spaces. Retype them as plain spaces.');
  }
  if (problems.count === 0) {
    // One slip makes the parser complain of many later lines. Only tabs are each a mistake of their own.
    const tabs = document.errors.filter(({ code }) => code === 'TAB_AS_INDENT');
    for (const { code, message, pos } of tabs.length > 0 ? tabs : document.errors.slice(0, 1)) {
      const quoted = /^Missing closing .quote/.test(message) ? openQuote(document, pos[0]) : undefined;
      const advice = SYNTAX_ADVICE[code] ?? `this is not valid YAML: ${quote(message, 120)}. ${INDENT_IT}`;
      if (quoted === undefined) problems.add(lines.linePos(pos[0]).line, advice);
      else problems.add(lines.linePos(quoted).line, 'a quote opens here and is never closed. Close it.');
    }
  }
  if (problems.count > 0) throw new HushsumError(problems.describe(), 'bad-fleet');
  return new TreeBuilder(lines, problems).build(document.contents, 0);
}
