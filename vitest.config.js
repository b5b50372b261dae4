import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig(({ mode }) => ({
  test: {
    // Long runs of real processes are kept out of `npm test`. `npm run test:slow` has them.
    include: [mode === 'slow' ? 'test/**/*.slow.ts' : 'test/**/*.test.ts'],
    testTimeout: mode === 'slow' ? 180_000 : 60_000,
    hookTimeout: 60_000,
    // One more than the cores, since many tests wait on sockets and processes. The slow ones start many of those.
    maxWorkers: availableParallelism() + (mode === 'slow' ? 0 : 1),
    // Loading the sources afresh for each file is slow, and no test leaves anything behind in them.
    isolate: false,
    restoreMocks: true,
    // Scratch folders may lie on a tmpfs or in a container, where every node would warn.
    env: { HUSHSUM_DISK_PERSISTS: '1' },
    // Only what runs in the tests' own process is seen, so the commands are left out.
    coverage: {
      include: ['{scheme,protocol,platform,dealer,user-agent,relay,server,status,firmware-sim}/**/*.ts'],
      exclude: ['**/assembly/**', '**/dashboard/**'],
    },
  },
}));
