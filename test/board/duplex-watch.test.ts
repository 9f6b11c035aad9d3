import { describe, expect, test } from 'vitest';
import { frame } from '../support/frames.ts';
import { BOTH_MODES, Rig } from '../support/rig.ts';

const [HALF, FULL] = [0xc0, 0xc4];

describe.each(BOTH_MODES)('in %s mode, a MAC in the wrong duplex', (mode) => {
  const mismatched = () => new Rig({ mode }).linked({ netCmd: HALF, interrupts: false });
  const poll = (rig: Rig) => [rig.mii(1, 1), rig.mii(1, 1)];
  function sendFor(rig: Rig, seconds: number) {
    for (let i = 0; i < 10 * seconds; i++, rig.wait(90_000)) rig.send(frame());
    return rig.findings;
  }

  test('is not reported for a driver that follows each new link at its next poll', () => {
    const rig = mismatched();
    for (const netCmd of [FULL, HALF, FULL, HALF, FULL, HALF, FULL]) {
      rig.plug(netCmd === FULL ? 'auto' : 'auto:100half');
      rig.wait(2e6);
      sendFor(rig, 2);
      poll(rig);
      rig.send(frame());
      rig.setDio(0, netCmd);
    }
    expect([sendFor(rig, 10), rig.sent.length]).toEqual([[], 247]);
  });

  test('is not reported because the machine stood still before that poll', () => {
    const rig = mismatched();
    rig.send(frame());
    rig.wait(60e6);
    expect(sendFor(rig, 1)).toEqual([]);
  });

  test('is reported, once, a second after the driver has seen the link', () => {
    const rig = mismatched();
    poll(rig);
    expect(sendFor(rig, 1)).toEqual([]);
    rig.send(frame(), frame());
    expect(rig.reports).toEqual(['NetCmd: the MAC sends in half duplex on a full-duplex link']);
  });

  test('is reported after 5 s of sending for a driver that never looks', () => {
    const rig = mismatched();
    expect(sendFor(rig, 5)).toEqual([]);
    expect(sendFor(rig, 0.2)).toEqual(['duplex-mismatch']);
  });

  test('is reported at once where the driver sets the PHY too', () => {
    const rig = new Rig({ mode, board: 'netflex' }).up({ netConfig: 0x2000, netCmd: HALF });
    expect(sendFor(rig, 0.1)).toEqual(['duplex-mismatch']);
  });
});
