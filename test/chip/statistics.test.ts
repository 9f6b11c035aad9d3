import { expect, test } from 'vitest';
import type { Fault } from '../../src/device/chip/faults.ts';
import { STATISTICS, STATUS } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { Rig } from '../support/rig.ts';

/** The counters that are not 0, by address. */
function counts(rig: Rig) {
  const all = Array.from({ length: 0x13 }, (_, i) => [(0x30 + i).toString(16), rig.dio(0x30 + i)]);
  return Object.fromEntries(all.filter(([, count]) => count !== 0));
}

test.each<[Fault, object]>([
  ['clear', { 30: 3, 34: 3 }],
  ['underrun', { 30: 1, 33: 2, 34: 3 }],
  ['overrun', { 30: 3, 34: 1, 37: 2 }],
  ['deferral', { 30: 3, 34: 3, 38: 2 }],
  ['crc', { 30: 3, 34: 1, '3a': 2 }],
  ['code-error', { 30: 3, 34: 1, '3b': 2 }],
  ['multi-collision', { 30: 3, 34: 3, '3c': 2 }],
  ['collision', { 30: 3, 34: 3, '3e': 2 }],
  ['excessive-collisions', { 30: 1, 34: 3, 40: 2 }],
  ['late-collision', { 30: 1, 34: 3, 41: 2 }],
])('three frames each way with two of %s', (fault, expected) => {
  const rig = new Rig().up();
  rig.timed.inject(fault, 2);
  rig.send(frame(), frame(), frame());
  for (let i = 0; i < 3; i++) rig.arrive(frame());
  expect(counts(rig)).toEqual(expected);
  expect(counts(rig)).toEqual({});
  expect(rig.dio(0x43)).toBe(fault === 'underrun' ? 0x20 : 0);
});

test('carrier loss is counted in half duplex only', () => {
  const unplugged = (netCmd: number) => {
    const rig = new Rig().up({ netCmd });
    rig.plug();
    rig.send(frame());
    return counts(rig);
  };
  expect([unplugged(0xc0), unplugged(0xc4)]).toEqual([{ 42: 1 }, { 30: 1 }]);
});

test('a read clears only the bytes read, and a write does nothing', () => {
  const rig = new Rig().up();
  rig.send(...Array(0x102).fill(frame()));
  rig.setDio(0x30, 0, 4);
  expect([rig.dio(0x30), rig.dio(0x30, 4)]).toEqual([2, 0x100]);
});

test('a counter interrupts at half full, until it is read', () => {
  const rig = new Rig().up();
  for (let i = 0; i < 127; i++) rig.arrive(frame(), 1);
  expect(rig.cause()).toBe(0);
  rig.arrive(frame(), 1);
  rig.ack(STATISTICS);
  expect([rig.pin, rig.cause()]).toEqual([true, STATISTICS]);
  expect([rig.dio(0x3a), rig.pin]).toEqual([128, false]);
});

test('a missing heartbeat shows in NetSts, and interrupts if unmasked', () => {
  const rig = new Rig().up();
  rig.timed.inject('heartbeat', 1);
  rig.send(frame());
  expect(rig.dio(2)).toBe(0x40);
  expect(rig.cause()).not.toBe(STATUS);
  rig.setDio(3, 0x40);
  expect(rig.cause()).toBe(STATUS);
});

test('each underrun raises the commit level, until a frame waits to be whole and cannot underrun', () => {
  const rig = new Rig().up();
  rig.timed.inject('underrun', 9);
  rig.send(...Array(7).fill(frame(700)));
  expect([rig.dio(0x43), rig.dio(0x33), rig.sent.length]).toEqual([0x50, 5, 2]);
});
