import fc from 'fast-check';
import { BOARDS } from '../../src/device/board/catalogue.ts';
import { FAULTS } from '../../src/device/chip/faults.ts';
import { CONFIG, GO, RAM_SIZE, RX } from './driver.ts';
import { frame } from './frames.ts';
import { bytes } from './property.ts';
import type { Rig } from './rig.ts';

export const cards = fc.record({
  board: fc.constantFrom(...BOARDS.map(({ name }) => name)),
  mode: fc.constantFrom('fast', 'faithful'),
});

const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const slot = fc.nat(7).map((n) => 0x1000 + 88 * n);
const address = fc.oneof(slot, fc.nat(RAM_SIZE), fc.constantFrom(0, RAM_SIZE - 8), word);
const count = fc.oneof(
  fc.nat(1600),
  fc.nat(70_000),
  word.map((n) => n >>> 1),
);
const access = (size: number) =>
  fc.tuple(fc.nat(size - 1), fc.nat(3), word).map(([offset, n, value]) => {
    const width = 1 + (n % (4 - (offset & 3)));
    return [offset, width, value % 256 ** width] as const;
  });

/** A named step, so that a counterexample can be read. */
export function step<Values extends unknown[]>(
  name: string,
  values: fc.Arbitrary<Values>,
  run: (rig: Rig, ...values: Values) => unknown,
) {
  return values.map((given) => ({ name, given, run: (rig: Rig) => run(rig, ...given) }));
}

/** What a guest that knows nothing of the chip, or means it harm, might do. */
export const wildSteps = fc.oneof(
  step('out', fc.tuple(access(16)), (rig, [offset, width, value]) => rig.out(offset, width, value)),
  step('in', fc.tuple(access(16)), (rig, [offset, width]) => rig.in(offset, width)),
  step('config', fc.tuple(access(0x48)), (rig, given) => rig.write(CONFIG, ...given)),
  step('dio', fc.tuple(fc.nat(0x4f), fc.nat(255)), (rig, at, value) => rig.setDio(at, value)),
  step('mii', fc.tuple(fc.constantFrom(0, 1, 31), fc.nat(31), fc.nat(0xffff)), (rig, ...given) =>
    rig.setMii(...given),
  ),
  step('junk', fc.tuple(slot, bytes(88)), (rig, at, junk) => junk.copy(rig.ram, at)),
  step(
    'list',
    fc.tuple(
      slot,
      fc.array(fc.tuple(address, count), { maxLength: 10 }),
      fc.oneof(slot, address),
      fc.nat(0xffff),
    ),
    (rig, at, buffers, forward, cstat) => rig.list(at, buffers, { forward, cstat }),
  ),
  step('go', fc.tuple(fc.oneof(slot, address), fc.constantFrom(0, RX, 1 << 21)), (rig, list, channel) => {
    rig.out(4, 4, list);
    rig.command(GO | channel);
  }),
  step(
    'arrive',
    fc.tuple(
      fc.oneof(
        bytes(80),
        count.map((n) => frame(n % 65536)),
      ),
      fc.nat(7),
    ),
    (rig, ...given) => rig.arrive(...given),
  ),
  step('fault', fc.tuple(fc.constantFrom(...Object.keys(FAULTS))), (rig, fault) =>
    rig.timed.inject(fault, 2),
  ),
  step('wait', fc.tuple(fc.nat(20)), (rig, time) => rig.wait(time)),
  step('dma', fc.tuple(fc.nat(9)), (rig, times) => Array.from({ length: times }, () => rig.finishDma())),
  step('up', fc.tuple(fc.nat(0xffff), fc.nat(0x7f)), (rig, netConfig, bits) =>
    rig.up({ netConfig, netCmd: 0x80 | bits }),
  ),
);
