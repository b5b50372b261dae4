// Guesses which key or choice a misspelt word was meant to be.

/** Words from other tools that are no misspelling of ours. One applies only where its meaning is among the choices. */
const MEANINGS = new Map(
  Object.entries({
    address: ['host', 'url', 'listen'],
    boolean: ['bool', 'binary', 'switch'],
    buckets: ['bins'],
    categories: ['values', 'options', 'choices', 'labels'],
    category: ['enum', 'string', 'text'],
    clip: ['clamp'],
    deadline: ['timeout'],
    devices: ['count', 'sensors', 'users'],
    length: ['size', 'dimension'],
    max: ['maximum'],
    min: ['minimum'],
    name: ['id'],
    number: ['float', 'double', 'int', 'integer', 'decimal', 'numeric'],
    period: ['interval', 'every'],
    source: ['path', 'from'],
    step: ['resolution', 'precision'],
    variance: ['stddev'],
    vector: ['array', 'list'],
  }).flatMap(([meaning, words]) => words.map((word) => [word, meaning] as const)),
);

const MAX_WORD_LENGTH = 40;

/** Insertions, deletions, changes and swaps of neighbours. */
function editDistance(a: string, b: string): number {
  let twoBack: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const change = previous[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? twoBack[j - 2]! + 1 : Infinity;
      row.push(Math.min(previous[j]! + 1, row[j - 1]! + 1, change, swap));
    }
    [twoBack, previous] = [previous, row];
  }
  return previous[b.length]!;
}

/** The choice that the user most likely meant, if one is close. */
export function suggest<Choice extends string>(word: string, choices: readonly Choice[]): Choice | undefined {
  if (word.length > MAX_WORD_LENGTH) return undefined;
  const plain = (text: string): string => text.toLowerCase().replace(/[\s_-]/g, '');
  const typed = MEANINGS.get(plain(word)) ?? plain(word);
  let best: Choice | undefined;
  let bestDistance = typed.length > 5 ? 3 : 2;
  for (const choice of choices) {
    const distance = editDistance(typed, plain(choice));
    if (distance < bestDistance) [best, bestDistance] = [choice, distance];
  }
  return best;
}
