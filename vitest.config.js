import { defineConfig } from 'vitest/config';

const project = (name, include, testTimeout, exclude = [], groupOrder = 0) => ({
  test: { name, include, exclude, testTimeout, hookTimeout: testTimeout, sequence: { groupOrder } },
});

/** These load the host, which only a guest in lockstep does not mind. So they run after all the others. */
const LOCKSTEP = ['test/guest/{halting,lockstep,own-system,scenarios}.test.ts'];

export default defineConfig({
  test: {
    globalSetup: 'test/support/fetch-guests.ts',
    maxWorkers: '100%',
    // Guests go first, because they take longest.
    projects: [
      project('guest', ['test/guest/**/*.test.ts'], 300_000, LOCKSTEP),
      project('lockstep', LOCKSTEP, 900_000, [], 1),
      project('unit', ['test/**/*.test.ts'], 60_000, ['test/guest/**']),
      project('examples', ['examples/**/*.test.ts'], 300_000),
    ],
  },
});
