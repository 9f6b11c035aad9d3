export default {
  plugins: ['./test/mutation/runner.js'],
  testRunner: 'model',
  coverageAnalysis: 'perTest',
  mutate: ['src/device/chip/*.ts', 'src/device/board/*.ts', 'src/device/timing/*.ts'],
  // Tables are built once, as a module loads, so each mutant of one would need a whole run of its own.
  ignoreStatic: true,
  thresholds: { break: 85 },
  reporters: ['clear-text', 'progress-append-only', 'html', 'json'],
  clearTextReporter: { reportMutants: false, reportTests: false },
  htmlReporter: { fileName: 'test-results/mutation.html' },
  jsonReporter: { fileName: 'test-results/mutation.json' },
  ignorePatterns: ['dist', 'test-results'],
  // Endless loops are caught by their count of hits, so a slow host need not pass for one.
  timeoutMS: 20_000,
};
