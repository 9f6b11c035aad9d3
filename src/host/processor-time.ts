import { readFileSync, readdirSync } from 'node:fs';

/** How QEMU names the threads that run a guest, as in `CPU 0/KVM` and `ALL CPUs/TCG`. */
const PROCESSOR_THREAD = /CPU.*\//;
/** A QEMU that names no thread leaves them all with its own name. Only its first runs much while the guest does not. */
const UNNAMED_THREAD = /^qemu/;
const Schedstat = { RUN: 0, WAIT: 1 };

function sumOverThreads(pid: number, field: number, name?: RegExp, except = 0): number {
  const read = (task: string, file: string): string =>
    readFileSync(`/proc/${pid}/task/${task}/${file}`, 'utf8');
  try {
    const threads = readdirSync(`/proc/${pid}/task`).filter(
      (task) => Number(task) !== except && (!name || name.test(read(task, 'comm'))),
    );
    return threads.reduce((sum, task) => sum + Number(read(task, 'schedstat').split(' ')[field]), 0);
  } catch {
    return 0;
  }
}

/** The microseconds for which a QEMU has run its guest. Undefined for a process that has no such threads. */
export function processorTime(pid: number): number | undefined {
  const sum = (name: RegExp): number => sumOverThreads(pid, Schedstat.RUN, name, pid);
  return (sum(PROCESSOR_THREAD) || sum(UNNAMED_THREAD)) / 1000 || undefined;
}

/** The nanoseconds for which a process's threads have waited for a core. */
export function starvedTime(pid: number): number {
  return sumOverThreads(pid, Schedstat.WAIT);
}
