import { describe, expect, test } from 'vitest';
import { BOARDS } from '../../src/device/board/catalogue.ts';
import { frame } from '../support/frames.ts';
import { BOTH_MODES, Rig } from '../support/rig.ts';
import { Compaq, Olicom, Ti, TiDos } from '../support/vendor-drivers.ts';

const MAC = '00:80:5f:12:34:56';
const FRAMES = Array.from({ length: 14 }, (_, i) => frame(i === 0 ? 60 : 1514 - 100 * (i - 1), i, MAC));
const DRIVERS = { Compaq, Olicom, TI: Ti };
const CASES = [
  ...BOARDS.map(({ name, maker }) => ({ name, driver: `${maker}'s driver`, Driver: DRIVERS[maker] })),
  ...BOARDS.filter(({ maker, name }) => maker === 'TI' || name === 'netelligent-100').map(({ name }) => ({
    name,
    driver: 'TLAN.DOS',
    Driver: TiDos,
  })),
];
const SLOW = /-10$|coax|netflex|2183|110a/;

describe.each(BOTH_MODES)('in %s mode', (mode) => {
  test.each(CASES)('the habits of $driver work on $name', ({ name, Driver }) => {
    const rig = new Rig({ mode, board: name, mac: MAC });
    const driver = new Driver(rig);
    driver.start();
    expect([driver.address, rig.card.snapshot().link.speed]).toEqual([MAC, SLOW.test(name) ? 10 : 100]);

    for (const bytes of FRAMES) driver.send(bytes);
    for (const [i, bytes] of FRAMES.entries()) {
      rig.offer(bytes);
      driver.until(() => driver.received.length > i);
    }
    driver.until(() => rig.sent.length === FRAMES.length && !rig.pin);
    expect([rig.sent, driver.received]).toEqual([FRAMES, FRAMES]);

    // A link that goes and comes must not storm.
    rig.plug();
    rig.plug('auto');
    const later = rig.now + 3e6;
    driver.until(() => rig.now > later);
    expect([rig.pin, rig.findings]).toEqual([false, []]);
  });
});
