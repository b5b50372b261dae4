// Warns of what can be summed, but probably should not be. Nothing here changes a value.
import { decimalToNumber, formatDecimal, type Decimal } from '../../protocol/text/decimal.js';
import { quote } from '../../protocol/text/wording.js';
import type { Recording } from './load.js';
import type { Say } from './wording.js';

const TOTAL =
  /^(grand |sub ?)?(totals?|totale|totaal|totalt|sum|summe|summa|suma|somme|gesamt|all|overall|average|mean)\b(?![-_ ]?\d)/i;
/** What loggers write for no value: a row of nines, or the end of an integer's range. */
const SENTINEL = /^(-99(\.9+)?|-?9{3,}(\.9+)?|-127|-?3276[78]|-?3276\.[78]|6553\.?5|-?214748364[78]|4294967295)$/;
/** A real value of 999 has neighbours. */
const SENTINEL_DISTANCE = 3;

export function warnOfSuspects(recording: Recording, say: Say): void {
  const totals = recording.devices.filter((name) => TOTAL.test(name));
  for (const name of totals.length < recording.devices.length / 2 ? totals : []) {
    say(`Warning: ${quote(name)} is summed as a device. If it adds up the others, pass --skip-devices ${quote(name)}.`);
  }
  for (const [channel, cells] of recording.values.entries()) {
    const numbers = [...new Set(cells)].filter((cell): cell is Decimal => typeof cell === 'object' && cell !== null);
    const marks = new Map<string, Decimal>();
    let [least, most] = [Infinity, -Infinity];
    for (const number of numbers) {
      const [text, value] = [formatDecimal(number), decimalToNumber(number)];
      if (!SENTINEL.test(text)) [least, most] = [Math.min(least, value), Math.max(most, value)];
      else if (!marks.has(text)) marks.set(text, number);
    }
    for (const [text, number] of marks) {
      const far = Math.abs(Number(text)) > SENTINEL_DISTANCE * Math.max(Math.abs(least), Math.abs(most));
      if (!far && !(Number(text) < 0 && least >= 0)) continue;
      say(
        `Warning: ${recording.at(cells.indexOf(number))} has ${text} in ${quote(recording.channels[channel]!)}, far ` +
          `from the other values. If it marks a gap, pass --gaps=${text}.`,
      );
    }
  }
}
