import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EVENT_TYPES } from '../../src/observe/trace/format.ts';
import { keep } from '../../src/observe/trace/replay.ts';
import { CONFIG, LD_TMR, RX_EOF, TX_EOF } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { holds } from '../support/property.ts';
import { cards, step, wildSteps } from '../support/random-steps.ts';
import { Rig } from '../support/rig.ts';
import { TwoWire } from '../support/two-wire.ts';

/** Logs all that its card does, and is saved and restored just before the chosen accesses and waits. */
class Logged extends Rig {
  log = [];
  saves = new Set<number>();
  /** The reference is restored only to lose a transfer in flight, as the other card does. */
  reference = false;
  private moments = 0;

  listenToCard() {
    this.card.context.stream.subscribe(
      EVENT_TYPES.filter((type) => type !== 'restore'),
      (event) => this.log.push({ ...keep(event), number: undefined }),
    );
    return this;
  }
  moment(chosen = this.saves.has(this.moments++)) {
    if (chosen && !this.reference) this.resume().listenToCard();
    else if (chosen && this.card.gauges.transferring) this.resume('same');
    this.log.push(this.pin);
  }
  read(region: number, offset: number, width: number) {
    this.moment();
    return super.read(region, offset, width);
  }
  write(region: number, offset: number, width: number, value: number) {
    this.moment();
    super.write(region, offset, width, value);
  }
}

const phys = fc.constantFrom(0, 1, 31);
const size = fc.constantFrom(60, 300, 1500);
const sensibleSteps = fc.oneof(
  step('send', fc.tuple(fc.integer({ min: 1, max: 9 }), size), (rig, count, length) =>
    rig.send(...Array(count).fill(frame(length, count))),
  ),
  step('listen', fc.tuple(fc.integer({ min: 1, max: 30 })), (rig, count) => rig.listen(count)),
  step('offer', fc.tuple(fc.nat(12), size), (rig, count, length) =>
    rig.offer(...Array(count).fill(frame(length, count))),
  ),
  step('serve', fc.tuple(), (rig) => {
    const cause = rig.cause();
    const { rxUnacked, txUnacked } = rig.card.gauges;
    rig.ack(cause, { [RX_EOF]: rxUnacked, [TX_EOF]: txUnacked }[cause] ?? 0);
  }),
  step('pause', fc.tuple(fc.constantFrom(40, 700, 6000)), (rig, time) => rig.wait(time)),
  step('pace', fc.tuple(fc.nat(255)), (rig, count) => rig.command(LD_TMR | count)),
  step('read PHY', fc.tuple(phys, fc.constantFrom(0, 1, 5, 6, 0x12)), (rig, ...given) => rig.mii(...given)),
  step('control', fc.tuple(phys, fc.constantFrom(0x8000, 0x1200, 0x4100, 0x0800, 0)), (rig, phy, value) =>
    rig.setMii(phy, 0, value),
  ),
  step('read EEPROM', fc.tuple(fc.nat(255)), (rig, at) => new TwoWire(rig).read(at)),
  step('write EEPROM', fc.tuple(fc.nat(255), fc.nat(255)), (rig, at, byte) =>
    new TwoWire(rig).write(at, byte),
  ),
  step('plug', fc.tuple(fc.constantFrom(undefined, 'auto', '10half')), (rig, partner) => rig.plug(partner)),
  step('congest', fc.tuple(fc.boolean()), (rig, congested) => rig.timed.setCongested(congested)),
  step('master', fc.tuple(fc.constantFrom(3, 7, 7)), (rig, command) => rig.write(CONFIG, 4, 2, command)),
  step('dma', fc.tuple(), (rig) => rig.finishDma()),
);

test.each([
  ['sensible', sensibleSteps],
  ['wild', fc.oneof(sensibleSteps, wildSteps)],
])('a %s driver cannot tell that its card was saved, and a new one restored', (_, steps) => {
  const scripts = fc.array(fc.tuple(steps, fc.boolean()), { maxLength: 40, size: 'max' });
  const accesses = fc.array(fc.nat(2000), { maxLength: 12, size: 'max' });
  holds(
    fc.property(cards, fc.nat(3), scripts, accesses, (options, memory, script, saves) => {
      const [stopped, reference] = [false, true].map((reference) => {
        const rig = new Logged(options).listenToCard().linked();
        Object.assign(rig, { reference, saves: new Set(saves), slowDma: memory === 0, machine: 'running' });
        for (const [{ run }, save] of script) {
          run(rig);
          rig.moment(save);
        }
        rig.wait(200);
        return JSON.stringify([rig.log, rig.sent, rig.timed.save()]);
      });
      expect(stopped === reference).toBe(true);
    }),
    40,
  );
});

test.each([1, 2, 3, 4, 5, 6])('transfer %i by message, in flight at a save, is made again', (transfers) => {
  const rig = new Rig().linked({ netCmd: 0x84 });
  const [list] = rig.listen();
  rig.slowDma = true;
  const [sent] = rig.send(frame(100, 7));
  for (let done = 1; done < transfers; done++) rig.finishDma();
  expect(rig.transferring).toBe(true);
  rig.slowDma = false;
  rig.resume().wait();
  expect([rig.cstat(sent), rig.received(list), rig.pin]).toEqual([0x7800, frame(100, 7), true]);
});
