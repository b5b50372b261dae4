import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { findProgram } from '../support/needs.js';

it.skipIf(!findProgram('systemd-analyze'))('ships units that systemd has nothing to say against', () => {
  const units = ['server.service', 'relay.service', 'agent.service', 'refill.service', 'refill.timer'].map((unit) =>
    fileURLToPath(new URL(`../../deploy/hushsum-${unit}`, import.meta.url)),
  );
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', ...units], { encoding: 'utf8' });
  // A mistyped setting is only a warning, and the machine's own units may have theirs.
  expect(stderr).not.toContain('hushsum');
  expect(status).toBe(0);
});
