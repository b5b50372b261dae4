// Prints lines for people. Any of them may hold a name or a path that a user wrote.

/** Makes users' text safe to print on one line: control and direction characters appear as escapes. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A line of the command's result, on standard output. */
export function say(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

/** A line beside the result, on standard error. */
export function note(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

export function warn(text: string): void {
  note(`Warning: ${text}`);
}
