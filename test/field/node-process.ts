import { expect, onTestFinished } from 'vitest';
import type { Role } from '../../protocol/wire/names.js';
import { Hushsum } from '../support/processes.js';

const COMMANDS = { device: ['agent'], relay: ['relay'], server: ['server', '--no-http', '--json'] };

export function runNode(role: Role, folder: string, options: { wrap?: string[] } = {}) {
  return new Hushsum([...COMMANDS[role], folder], options);
}

/** Gives an agent a fresh copy of one reading for as long as the test runs. */
export function feed(agent: Hushsum, reading: object, everyMs = 50) {
  const timer = setInterval(() => agent.child.stdin!.write(`${JSON.stringify(reading)}\n`), everyMs);
  onTestFinished(() => clearInterval(timer));
}

/** It ends by itself with exit code 1, and its last line is the explanation. */
export async function expectClearFailure(node: Hushsum, explanation: RegExp) {
  expect(await node.exited, node.stderr).toBe(1);
  expect(node.stderr.trimEnd().split('\n').at(-1)).toMatch(explanation);
  expect(node.stderr).not.toMatch(/hit a bug|^\s+at |node:internal/m);
}
