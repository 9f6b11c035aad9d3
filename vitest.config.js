import { defineConfig } from 'vitest/config';

// Guests go first, because they take longest.
const SLOW = ['test/guest/**/*.test.ts', 'examples/**/*.test.ts'];

export default defineConfig({
  test: {
    globalSetup: 'test/support/fetch-guests.ts',
    maxWorkers: '100%',
    projects: [
      { test: { name: 'guest', include: SLOW, testTimeout: 300_000, hookTimeout: 300_000 } },
      { test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: SLOW, testTimeout: 60_000 } },
    ],
  },
});
