// Writes the outcome of an audit for people.
import type { BatchAudit } from '../../../dealer/audit/batch.js';
import { counted, grouped } from '../../../protocol/text/wording.js';
import type { KeyMatrix, Leak } from '../../../scheme/audit/audit.js';
import { dimensions } from '../../../scheme/designs/rates.js';
import { printable } from '../../terminal.js';

/** What `audit FILE --json` prints. A verdict is null when sampling found no leak. */
export interface MatrixVerdict {
  correct: boolean;
  relaySecure: boolean | null;
  serverSecure: boolean | null;
  exhaustive: boolean;
  /** How many were tried against each party. */
  colludingSets: number;
  leaks: Leak[];
}

const MAX_SHOWN_TERMS = 24;
const MAX_SHOWN_RELAYS = 10;

export function matrixText(keys: KeyMatrix, verdict: MatrixVerdict): string {
  const { U, T, n } = dimensions(keys);
  const { correct, exhaustive, leaks } = verdict;
  const answer = (holds: boolean | null): string =>
    holds === null ? 'unknown: no leak in the sample' : holds ? 'yes' : 'NO';
  const told = (role: string): string[] => {
    const found = leaks.filter(({ party }) => party.role === role);
    const shown = found.slice(0, MAX_SHOWN_RELAYS).map((leak) => `  ${leakText(leak, keys.prime)}`);
    return found.length > shown.length
      ? [...shown, `  And ${counted(found.length - shown.length, 'more relay')}; --json lists all.`]
      : shown;
  };
  const lines = [
    `${counted(U, 'relay')}, ${counted(n, 'device')}, up to ${grouped(T)} colluding; source key rate ${grouped(keys.columns)}, mod ${keys.prime}`,
    exhaustive
      ? `Checked each party against every colluding set (${grouped(verdict.colludingSets)}).`
      : `Tried each party against ${counted(verdict.colludingSets, 'random colluding set')}. Sampling cannot show that keys are safe.`,
    '',
    `correct       ${correct ? 'yes' : 'NO: the rows do not sum to zero, so the pads would not cancel'}`,
    `relaySecure   ${answer(verdict.relaySecure)}`,
    ...told('relay'),
    `serverSecure  ${answer(verdict.serverSecure)}`,
    ...told('server'),
    ...(leaks.length > 0 ? ['', 'Relays and devices are counted from 0. Wi is the input of the device in row i.'] : []),
  ];
  return `${lines.join('\n')}\n`;
}

function leakText({ party, colluders, symbols, combination }: Leak, p: number): string {
  const who = party.role === 'server' ? 'The server' : `Relay ${party.relay}`;
  const helpers =
    colluders.length === 0 ? 'alone' : `with device${colluders.length > 1 ? 's' : ''} ${colluders.join(', ')}`;
  const terms = combination.slice(0, MAX_SHOWN_TERMS).map(({ device, coefficient }, index) => {
    const negative = coefficient > p / 2 && p > 2;
    const size = negative ? p - coefficient : coefficient;
    return `${negative ? '- ' : index > 0 ? '+ ' : ''}${size === 1 ? '' : `${size}·`}W${device}`;
  });
  if (combination.length > terms.length) terms.push(`+ ${counted(combination.length - terms.length, 'more term')}`);
  const others = symbols > 1 ? `, and ${counted(symbols - 1, 'more combination')}` : '';
  return `${who} ${helpers} learns ${terms.join(' ')} (mod ${p})${others}.`;
}

const STATUS = { pass: 'ok', partial: 'partly', skipped: 'skipped', fail: 'FAILED' };

export function batchText({ sound, batch, fleet, firstRound, rounds, spentRounds, checks }: BatchAudit): string {
  const lines = [`Batch ${batch} of ${printable(fleet)}, rounds ${firstRound} to ${firstRound + rounds - 1}`, ''];
  for (const { name, status, detail } of checks) {
    const label = `${STATUS[status].padEnd(9)}${name.padEnd(15)}`;
    detail
      .split('\n')
      .forEach((line, index) => lines.push((index === 0 ? label : ' '.repeat(label.length)) + printable(line)));
  }
  lines.push('');
  if (spentRounds > 0) {
    lines.push(
      `Spent: ${counted(spentRounds, 'round')}, erased by at least one node. That is what a running node does.`,
    );
  }
  if (!sound) lines.push('This batch has faults. Do not hand it out: deal a new one.');
  else if (checks.every(({ status }) => status === 'pass')) lines.push('The batch is sound.');
  else lines.push('No fault found, but not everything could be checked.');
  return `${lines.join('\n')}\n`;
}
