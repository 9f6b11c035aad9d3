import { describe, expect, test } from 'vitest';
import { RESET } from '../support/driver.ts';
import { BROADCAST, MAC, frame, octets } from '../support/frames.ts';
import { Rig } from '../support/rig.ts';

const OTHER = '02:11:22:33:44:55';
const ALL_HOSTS = '01:00:5e:00:00:01';

function passes(rig: Rig, destination: string, at = 0) {
  const bytes = frame();
  octets(destination).copy(bytes, at);
  rig.arrive(bytes);
  return rig.dio(0x34) === 1;
}

test.each([
  ['by default', 0xc4, [true, true, false, false]],
  ['with NOBRX', 0xcc, [true, false, false, false]],
  ['with CAF', 0xd4, [true, true, true, true]],
  ['in reset', 0x54, [false, false, false, false]],
])('own, broadcast, foreign and group frames %s', (_, netCmd, expected) => {
  const rig = new Rig().up({ netCmd });
  expect([MAC, BROADCAST, OTHER, ALL_HOSTS].map((address) => passes(rig, address))).toEqual(expected);
});

test.each([0, 1, 2, 3])('address register %i matches all six bytes of a unicast or a group', (index) => {
  const rig = new Rig().up();
  for (const address of [OTHER, ALL_HOSTS]) {
    rig.setAddress(index, address);
    expect(passes(rig, address)).toBe(true);
    for (let at = 0; at < 18; at += 3)
      expect(passes(rig, `${address.slice(0, at)}f${address.slice(at + 1)}`)).toBe(false);
  }
});

test.each([
  ['faithful', undefined, [0x0e]],
  ['fast', undefined, [0x0e]],
  ['faithful', 'lenient', [0x0e, 0x26]],
  ['fast', 'lenient', [0x0e, 0x26]],
] as const)(
  'the hash bits that pass the all-hosts group in %s mode with the hash %s',
  (mode, hash, expected) => {
    const rig = new Rig({ mode, hash }).linked();
    const bits = Array.from({ length: 64 }, (_, bit) => bit).filter((bit) => {
      rig.setDio(0x28, bit < 32 ? 1 << bit : 0, 4);
      rig.setDio(0x2c, bit < 32 ? 0 : 1 << (bit - 32), 4);
      return passes(rig, ALL_HOSTS);
    });
    expect(bits).toEqual(expected);
    const lenient = `Hash: a frame for ${ALL_HOSTS} passed only on its little-endian bit`;
    expect(rig.reports).toEqual(expected.slice(1).map(() => lenient));
  },
);

test("Linux's hash bit lets in no broadcast, unicast or token-ring frame", () => {
  const rig = new Rig({ hash: 'lenient' }).up({ netCmd: 0xcc });
  rig.setDio(0x2c, 1 << (0x26 - 32), 4);
  rig.setDio(0x28, 1, 4);
  expect([passes(rig, BROADCAST), passes(rig, '02:00:00:02:00:00')]).toEqual([false, false]);
  rig.setDio(0, 0xc6);
  expect([passes(rig, ALL_HOSTS), rig.findings]).toEqual([false, []]);
});

test('the hash never passes a unicast', () => {
  const rig = new Rig().up();
  for (const address of [0x28, 0x2c]) rig.setDio(address, -1, 4);
  expect(passes(rig, OTHER)).toBe(false);
});

test('token-ring framing has the destination two bytes in, and functional addresses match by bit', () => {
  const rig = new Rig().up({ netCmd: 0xc6 });
  rig.setAddress(1, 'c0:00:00:00:00:81');
  const passing = [MAC, 'c0:00:ff:ff:ff:ff', 'c0:00:00:00:00:80', 'c0:00:00:00:01:01'];
  const failing = [OTHER, 'c0:00:00:00:00:02', 'c0:00:80:00:00:80'];
  expect([...passing, ...failing].filter((address) => passes(rig, address, 2))).toEqual(passing);
  expect(passes(rig, MAC)).toBe(false);
});

describe('an address register', () => {
  test('matches nothing from the write of its first byte to that of its last, which is reported', () => {
    const rig = new Rig().up();
    rig.setDio(0x12, 0x00);
    expect(passes(rig, MAC)).toBe(true);
    rig.setDio(0x10, 0x52);
    rig.setDio(0x14, 0x4c);
    expect([passes(rig, MAC), rig.reports]).toEqual([false, [`Areg0: it holds ${MAC} but is locked`]]);
    rig.setDio(0x15, 0x01);
    expect(passes(rig, MAC)).toBe(true);
  });

  test.each([
    ['Ad_Rst', (rig: Rig) => rig.command(RESET)],
    ['clearing NRESET', (rig: Rig) => rig.setDio(0, 0x44)],
  ])('is locked by %s', (_, reset) => {
    const rig = new Rig().up();
    reset(rig);
    rig.setDio(0, 0xc4);
    expect([passes(rig, MAC), rig.findings]).toEqual([false, ['address-locked']]);
  });

  test('that was never written does not match zeros', () => {
    const rig = new Rig().up();
    expect([passes(rig, '00:00:00:00:00:00'), rig.findings]).toEqual([false, []]);
  });

  test('may hold the broadcast address, which then passes NOBRX', () => {
    const rig = new Rig().up({ netCmd: 0xcc });
    rig.setAddress(3, BROADCAST);
    expect(passes(rig, BROADCAST)).toBe(true);
  });
});
