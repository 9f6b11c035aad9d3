import { spawn } from 'node:child_process';
import { onTestFinished } from 'vitest';

export const timeless = (report) =>
  JSON.parse(JSON.stringify(report, (key, value) => (key === 'seconds' ? 0 : value)));

/** Processes that spin until their input ends with ours. */
export function loadHost(count: number) {
  const spin = () =>
    spawn('sh', ['-c', 'while :; do :; done & read _; kill $!'], { stdio: ['pipe', 'ignore', 'ignore'] });
  const hogs = Array.from({ length: count }, spin);
  const stop = () => hogs.forEach((hog) => hog.stdin.end());
  onTestFinished(stop);
  return stop;
}
