/** The holes of sparse files. */
import { fstatSync } from 'node:fs';
import { check, lastErrorCode, libc } from './libc.ts';

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const PUNCH_HOLE_KEEP_SIZE = 3;

export interface Hole {
  fd: number;
  start: number;
  end: number;
}

/** The first position from here on that may hold data, if there is one. */
export function nextData(fd: number, position: number): number | undefined {
  const next = libc.lseek(fd, position, SEEK_DATA);
  if (next >= 0) return next;
  return lastErrorCode() === 'ENXIO' ? undefined : position;
}

export function findHoles(fd: number): Hole[] {
  const { size } = fstatSync(fd);
  const holes: Hole[] = [];
  for (let start = libc.lseek(fd, 0, SEEK_HOLE); start >= 0 && start < size;) {
    const end = nextData(fd, start) ?? size;
    holes.push({ fd, start, end });
    start = libc.lseek(fd, end, SEEK_HOLE);
  }
  return holes;
}

export function punchHole({ fd, start, end }: Hole): void {
  check(libc.fallocate(fd, PUNCH_HOLE_KEEP_SIZE, start, end - start), 'free unused memory');
}
