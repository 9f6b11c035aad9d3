import { describe, expect, test } from 'vitest';
import { CONFIG, STATUS } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { BOTH_MODES, Rig, faithful } from '../support/rig.ts';

const link = (rig: Rig) => {
  const { speed, fullDuplex } = rig.card.snapshot().link;
  return `${speed}${fullDuplex ? 'full' : 'half'}`;
};
const linkBit = (rig: Rig, phy: number) => (rig.mii(phy, 1) >> 2) & 1;

test.each([
  ['0e11:b011', { 1: 0x20005c01, 31: 0x40005015 }],
  ['0e11:ae34', { 31: 0x40005015 }],
  ['108d:0012', { 1: 0x20005c00, 31: 0x40005015 }],
  ['108d:0014', { 1: 0x20005c00, 31: 0x40005015 }],
  ['tnete211', { 0: 0x40005020, 31: 0x40005015 }],
])('a scan of %s finds its PHYs and no others', (board, expected) => {
  const rig = new Rig({ board }).up();
  const found = Array.from({ length: 32 }, (_, phy) => phy).filter((phy) => rig.mii(phy, 2) !== undefined);
  expect(Object.fromEntries(found.map((phy) => [phy, rig.mii(phy, 2) * 0x10000 + rig.mii(phy, 3)]))).toEqual(
    expected,
  );
});

test("the boards have the PCI IDs of Linux's table", () => {
  const compaq = 'ae32 ae34 ae35 ae40 ae43 b011 b012 b030 f130 f150'.split(' ').map((id) => `0e11:${id}`);
  for (const board of [...compaq, '108d:0012', '108d:0013', '108d:0014', '104c:0500']) {
    const [vendor, device] = board.split(':').map((half) => parseInt(half, 16));
    expect(new Rig({ board }).read(CONFIG, 0, 4)).toBe(device * 0x10000 + vendor);
  }
});

describe('the management bus', () => {
  test('gives no answer without 32 bits of preamble', () => {
    const rig = new Rig().up();
    expect([rig.mii(1, 2, 30), rig.mii(1, 2), rig.findings]).toEqual([
      undefined,
      0x2000,
      ['mii-no-preamble'],
    ]);
  });

  test('reports a frame with NMRST clear, and one with MINTEN set', () => {
    const rig = new Rig().up();
    rig.setDio(1, 0);
    rig.mii(1, 2);
    rig.setDio(1, 0x8b);
    expect(rig.findings).toEqual(['mii-in-reset', 'mii-with-minten']);
  });

  test('is silent with a dead PHY, until the fault is cleared', () => {
    const rig = new Rig().up();
    rig.timed.inject('dead-phy', 1);
    expect([rig.mii(1, 2), link(rig)]).toEqual([undefined, '0half']);
    rig.timed.inject('clear', 1);
    expect([rig.mii(1, 2), link(rig)]).toEqual([0x2000, '100full']);
  });
});

describe('the DP83840A', () => {
  test.each([
    ['auto', 0x1e1, '100full', 0x41e1, 0x4a1],
    ['auto', 0x061, '10full', 0x41e1, 0x4e1],
    ['auto:10half+100half', 0x1e1, '100half', 0x40a1, 0x421],
    ['100full', 0x1e1, '100half', 0x0080, 0x421],
    ['auto:100full', 0x061, '0half', 0, 0x401],
  ])('with partner %s and advertisement %i resolves to %s', (partner, advertised, expected, heard, par) => {
    const rig = new Rig({ partner }).up();
    rig.setMii(1, 4, advertised);
    rig.setMii(1, 0, 0x1200);
    expect([link(rig), rig.mii(1, 5), rig.mii(1, 0x19), rig.mii(1, 0)]).toEqual([
      expected,
      heard,
      par,
      0x1000,
    ]);
  });

  test('links at a forced speed only if the partner has it', () => {
    const rig = new Rig({ partner: '10half' }).up();
    rig.setMii(1, 0, 0x2000);
    expect(link(rig)).toBe('0half');
    rig.setMii(1, 0, 0x0100);
    expect(link(rig)).toBe('10full');
  });

  test('has its link forced, at 100 Mbit/s, by PCR', () => {
    const rig = new Rig({ partner: 'auto:10half' }).up();
    expect(rig.mii(1, 0x17)).toBe(0x40);
    rig.setMii(1, 0x17, 0);
    expect(link(rig)).toBe('10half');
    rig.plug();
    expect(link(rig)).toBe('100full');
    rig.setMii(1, 0, 0x8000);
    expect(link(rig)).toBe('0half');
  });

  test.each(['netelligent-embedded', 'olicom-2326'])(
    'on %s loses its link after the BSDs have set PCR up',
    (board) => {
      const rig = new Rig({ board }).up();
      rig.setMii(1, 0, 0x8400);
      rig.setMii(1, 0x17, rig.mii(1, 0x17) | 0x562);
      expect([link(rig), rig.mii(1, 0x17)]).toEqual(['100full', 0x562]);
      rig.plug();
      expect([link(rig), linkBit(rig, 1), linkBit(rig, 1)]).toEqual(['0half', 0, 0]);
    },
  );

  test('reads the link low once after the cable was out', () => {
    const rig = new Rig().up();
    rig.mii(1, 1);
    expect(rig.mii(1, 1)).toBe(0x782d);
    rig.plug();
    rig.plug('auto');
    expect([linkBit(rig, 1), linkBit(rig, 1)]).toEqual([0, 1]);
  });

  test.each([
    ['jabber', 2],
    ['remote-fault', 0x10],
  ] as const)('latches %s until it is read', (fault, bit) => {
    const rig = new Rig().up();
    rig.timed.inject(fault, 1);
    expect([rig.mii(1, 1) & bit, rig.mii(1, 1) & bit]).toEqual([bit, 0]);
  });

  test.each([
    ['powered down', 0x1800, 0],
    ['isolated', 0x1400, 1],
  ])('passes no frames when %s', (_, control, linked) => {
    const rig = new Rig().linked();
    rig.mii(1, 1);
    rig.setMii(1, 0, control);
    rig.send(frame());
    rig.arrive(frame());
    expect([rig.sent, rig.drops, linkBit(rig, 1)]).toEqual([[], { 'no-link': 2 }, linked]);
  });

  test('takes time to reset and to negotiate in faithful mode', () => {
    const rig = faithful();
    rig.setMii(1, 0, 0x8000);
    expect(rig.mii(1, 0)).toBe(0xb100);
    rig.wait(1000);
    expect([rig.mii(1, 0), rig.mii(1, 1)]).toEqual([0x3100, 0x7809]);
    rig.wait(1_500_000);
    expect(rig.mii(1, 1)).toBe(0x782d);
  });
});

describe.each(BOTH_MODES)('in %s mode a slow PHY', (mode) => {
  test.each([
    ['netelligent-embedded', 1],
    ['tnete110a', 31],
    ['tnete211', 0],
  ])('of %s resets for 500 ms, with no link and deaf to writes, until the fault is cleared', (board, phy) => {
    const rig = new Rig({ board, mode }).linked();
    const inReset = () => rig.mii(phy, 0) >> 15;
    rig.timed.inject('slow-phy', 1);
    rig.setMii(phy, 0, 0);
    rig.setMii(phy, 0, 0x8000);
    rig.wait(499_000);
    rig.setMii(phy, 0, 0x4000);
    expect([inReset(), rig.mii(phy, 0) & 0x4000, linkBit(rig, phy), linkBit(rig, phy)]).toEqual([1, 0, 0, 0]);
    rig.wait(1000);
    expect(inReset()).toBe(0);
    rig.wait(2e6);
    rig.setMii(phy, 0, 0x5000);
    expect(rig.mii(phy, 0) & 0x4000).toBe(0x4000);
    rig.timed.inject('clear', 1);
    rig.setMii(phy, 0, 0x8000);
    rig.wait(1000);
    expect(inReset()).toBe(0);
  });
});

describe('the internal PHY', () => {
  function awake(partner = 'auto') {
    const rig = new Rig({ board: 'tnete110a', partner }).up({ netConfig: 0x80, netCmd: 0xc0 });
    expect([rig.mii(31, 0), link(rig)]).toEqual([0x1400, '0half']);
    rig.setMii(31, 0, 0x1000);
    return rig;
  }

  test('starts isolated, and leaves the negotiated duplex for software to apply', () => {
    const rig = awake();
    expect(link(rig)).toBe('10half');
    rig.setMii(31, 0, 0x1100);
    expect(link(rig)).toBe('10full');
  });

  test('links over AUI, or by force, where 10BASE-T cannot', () => {
    const rig = awake('100full');
    expect(link(rig)).toBe('0half');
    rig.setMii(31, 0x11, 0x2000);
    expect([link(rig), rig.mii(31, 0x12) & 0x7000]).toEqual(['10half', 0x7000]);
    rig.plug();
    rig.setMii(31, 0x11, 0x8000);
    expect(link(rig)).toBe('10half');
  });

  describe('interrupts over MDIO', () => {
    function armed() {
      const rig = awake();
      for (const register of [1, 1, 0x12]) rig.mii(31, register);
      rig.setMii(31, 0x11, 2);
      rig.setDio(3, 0x80);
      return rig;
    }
    function requests(rig: Rig, netSio = 0x8c) {
      rig.setDio(2, 0x80);
      rig.setDio(1, netSio);
      const { pin } = rig;
      rig.setDio(1, netSio & 0x7f);
      return pin;
    }
    const mint = (rig: Rig) => rig.mii(31, 0x12) >> 15;

    test('on a link change, until register 12h is read', () => {
      const rig = armed();
      expect(requests(rig)).toBe(false);
      rig.plug();
      expect([requests(rig), rig.cause(), rig.dio(2), rig.dio(1) & 1]).toEqual([true, STATUS, 0x80, 0]);
      expect([mint(rig), requests(rig), mint(rig)]).toEqual([1, false, 0]);
    });

    test('or register 1, which leaves MINT to be seen', () => {
      const rig = armed();
      rig.plug();
      rig.mii(31, 1);
      expect([requests(rig), mint(rig)]).toEqual([false, 1]);
    });

    test('only with INTEN, but always with TINT', () => {
      const rig = armed();
      rig.setMii(31, 0x11, 0);
      rig.plug();
      expect([requests(rig), mint(rig)]).toEqual([false, 1]);
      rig.setMii(31, 0x11, 1);
      expect(requests(rig)).toBe(true);
    });

    test('only while the clock is high, and after the quiet clock that follows a frame', () => {
      const rig = armed();
      rig.plug();
      expect([requests(rig, 0x88), requests(rig)]).toEqual([false, true]);
      rig.mii(31, 2, 32, '');
      expect(requests(rig)).toBe(false);
      rig.mdio('z');
      expect(requests(rig)).toBe(true);
    });

    test('again after a read of a latched "down" while the link is up', () => {
      const rig = armed();
      rig.plug();
      rig.plug('auto');
      expect([linkBit(rig, 31), requests(rig), mint(rig), requests(rig)]).toEqual([0, true, 1, true]);
      expect([linkBit(rig, 31), mint(rig), requests(rig), mint(rig)]).toEqual([1, 1, false, 0]);
    });

    test('and forgets that at a reset', () => {
      const rig = armed();
      rig.plug();
      rig.setMii(31, 0, 0x8000);
      expect([mint(rig), rig.mii(31, 0x11)]).toEqual([0, 0]);
    });
  });

  test('with IGLINK reads the link as good, and setting it disturbs nothing', () => {
    const rig = faithful({ netConfig: 0x80 }, { board: 'tnete110a' });
    rig.setMii(31, 0, 0x1000);
    for (const register of [1, 1, 0x12]) rig.mii(31, register);
    rig.setMii(31, 0x11, 0x8000);
    rig.plug();
    expect([link(rig), linkBit(rig, 31), rig.mii(31, 0x12) >> 15]).toEqual(['10half', 1, 0]);
    rig.setMii(31, 0x11, 0);
    expect(link(rig)).toBe('0half');
    rig.setMii(31, 0x11, 0x8000);
    expect(linkBit(rig, 31)).toBe(1);
    rig.setMii(31, 0, 0x1800);
    expect(linkBit(rig, 31)).toBe(0);
  });

  test.each([
    [25_000, 0, 0],
    [25_001, 0, 2],
    [25_001, 0x2000, 0],
  ])('after sending %i bytes with options %i has jabber bit %i', (length, options, jabber) => {
    const rig = awake();
    rig.setMii(31, 0x11, options);
    const flags = [];
    rig.card.context.stream.subscribe(['frame'], (event) => flags.push(event.flags));
    rig.send(frame(length));
    expect([rig.mii(31, 1) & 2, rig.mii(31, 1) & 2, flags]).toEqual([jabber, 0, [jabber / 2]]);
  });

  test.each([
    ['auto', [3, 1]],
    ['10half', [0, 0]],
  ])("with partner %s shows the partner's page once", (partner, expected) => {
    const rig = awake(partner);
    expect([rig.mii(31, 6), rig.mii(31, 6)]).toEqual(expected);
  });

  test('is reported when it shares the MII with an external PHY', () => {
    const rig = new Rig().up({ netConfig: 0x80, netCmd: 0xc0 });
    rig.setMii(31, 0, 0x1000);
    rig.send(frame());
    expect(rig.findings).toEqual(['phy-contention']);
  });
});

test.each([
  ['netflex', 0],
  ['netflex-bnc', 1],
])('on %s an undriven MDIO reads %i, and is no interrupt', (board, level) => {
  const rig = new Rig({ board }).up();
  rig.listenToMii();
  expect([rig.dio(1) & 1, rig.dio(2)]).toEqual([level, 0]);
});

test.each([
  ['tnete110a', 31, 0x4000],
  ['tnete211', 0, 0x4000],
  ['olicom-2326', 1, 0x2000],
  ['tnete100a', 1, undefined],
])('on %s PHY %i answers %s with no preamble, but needs one after a reset', (board, phy, answer) => {
  const rig = new Rig({ board }).up();
  expect([rig.mii(phy, 2, 0), rig.mii(phy, 2) > 0, rig.mii(phy, 2, 0)]).toEqual([undefined, true, answer]);
  expect(rig.findings).toHaveLength(answer ? 1 : 2);
  expect(rig.up().mii(phy, 2, 0)).toBeUndefined();
});

test('a bit-rate PHY needs BITrate, and takes duplex and loopback from Acommit', () => {
  const rig = new Rig({ board: 'netflex' }).up();
  expect(link(rig)).toBe('0half');
  const [list] = rig.up({ netConfig: 0x2000 }).listen();
  expect(link(rig)).toBe('10full');
  rig.setDio(0x43, 0x0c);
  rig.send(frame());
  expect([link(rig), rig.received(list), rig.sent]).toEqual(['10half', frame(), []]);
});
