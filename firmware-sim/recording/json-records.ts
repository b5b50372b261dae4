// Finds the objects in a JSON file: one a line, or the elements of an array.
import { HushsumError } from '../../scheme/error.js';

const MAX_TITLE_LINES = 1000;
const IGNORED = /^($|#|\/\/)/;
/** A string, or any other character that is not mere spacing. */
const TOKEN = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|[^ \t,]/g;

export interface JsonRecord {
  text: string;
  line: number;
  /** How much of the file lies before it, from 0 to 1. */
  share: number;
}

function firstLines(text: string): string[] {
  return text
    .split('\n', MAX_TITLE_LINES)
    .map((line) => line.trim())
    .filter((line) => !IGNORED.test(line));
}

export function isJson(text: string): boolean {
  const [first = '', second = ''] = firstLines(text);
  return /^(\{\s*["}]|\{$|\[[\s[]*(\{|\]|$))/.test(first) || /^\{\s*".*\}$/.test(second);
}

/** What is yielded need not be an object: the caller refuses it, with its line. */
export function* jsonRecords(text: string, file: string): Generator<JsonRecord, void> {
  const lines = text.split('\n');
  const start = lines.findIndex((line) => !IGNORED.test(line.trim()));
  const first = lines[start]?.trim() ?? '';
  if (first === '{') {
    throw new HushsumError(
      `${file}:${start + 1} is neither an array nor one JSON object a line. Pick out its rows, as with jq -c '.data[]'.`,
      'bad-recording',
    );
  }
  if (first.startsWith('[')) return yield* elements(lines.slice(start).join('\n'), start + 1);
  for (const [index, line] of lines.entries()) {
    if (!IGNORED.test(line.trim())) yield { text: line.trim(), line: index + 1, share: index / lines.length };
  }
}

/** Arrays may nest, as in Home Assistant's history, which has one for each entity. */
function* elements(text: string, firstLine: number): Generator<JsonRecord, void> {
  let [line, arrays, objects, strayLine] = [firstLine, 0, 0, 0];
  let opened = { index: 0, line };
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    const share = index / text.length;
    if (token === '\n') line++;
    else if (token === '{') {
      if (objects++ === 0) opened = { index, line };
    } else if (objects > 0) {
      if (token === '}' && --objects === 0)
        yield { text: text.slice(opened.index, index + 1), line: opened.line, share };
    } else if (token === '[') arrays++;
    else if (token === ']') arrays--;
    else if (strayLine !== line) yield { text: '', line: (strayLine = line), share };
  }
  // The file was cut off.
  if (objects > 0 || arrays > 0) yield { text: '', line: objects > 0 ? opened.line : line, share: 1 };
}
