import { masksOf, registerTable, type Field, type Register } from '../pci/registers.ts';

type Word<Fields = Record<string, Field>> = Omit<Register, 'name'> & { fields: Fields };

/** MII register n is the word at offset 2n of a PHY's register file. */
function word<const Fields extends Record<string, Field>>(
  number: number,
  about: string,
  fields: Fields,
  more: Partial<Pick<Register, 'reset' | 'writable'>> = {},
): Word<Fields> {
  return { offset: 2 * number, width: 2, about, fields, ...more };
}

/** Where each PHY is strapped. At 0 a DP83840A would start isolated. */
export const PHY_ADDRESSES = { internal: 31, dp83840: 1, dp83840a: 1, tnete211: 0 } as const;

const MODES = { '100Full': 8, '100Half': 7, '10Full': 6, '10Half': 5 } as const;

const CONTROL = {
  Reset: 15,
  Loopback: 14,
  Speed100: 13,
  Autoneg: 12,
  PowerDown: 11,
  Isolate: 10,
  Restart: 9,
  Duplex: 8,
  CollisionTest: 7,
} as const;
const STATUS = {
  '100Full': 14,
  '100Half': 13,
  '10Full': 12,
  '10Half': 11,
  AutonegComplete: 5,
  RemoteFault: 4,
  AutonegAble: 3,
  Link: 2,
  Jabber: 1,
  Extended: 0,
} as const;
const PARTNER = { Ack: 14, RemoteFault: 13, ...MODES, Selector: [4, 0] } as const;
const EXPANSION = { PageReceived: 1, PartnerAble: 0 } as const;

/** The registers that every managed PHY has, with the values of one type. */
function generic(
  control: { reset: number; writable: number },
  status: number,
  identifier: number,
): { control: Word<typeof CONTROL>; status: Word<typeof STATUS>; id1: Word; id2: Word } {
  return {
    control: word(0, 'Reset, power and mode', CONTROL, control),
    status: word(1, 'Abilities and link. Link latches low; RemoteFault and Jabber latch high', STATUS, {
      reset: status,
    }),
    id1: word(2, 'Identifier, high word', {}, { reset: identifier >>> 16 }),
    id2: word(3, 'Identifier, low word', {}, { reset: identifier & 0xffff }),
  };
}

function negotiation(abilities: number): {
  advertisement: Word;
  partner: Word<typeof PARTNER>;
  expansion: Word<typeof EXPANSION>;
} {
  return {
    advertisement: word(
      4,
      'The modes to offer',
      { RemoteFault: 13, ...MODES, Selector: [4, 0] },
      { reset: abilities | 1, writable: abilities | 0x201f },
    ),
    partner: word(5, 'The modes that the partner offered', PARTNER),
    expansion: word(6, 'Negotiation details. A read clears PageReceived', EXPANSION),
  };
}

export const INTERNAL_PHY = registerTable({
  ...generic({ reset: 0x1400, writable: 0x5d80 }, 0x1809, 0x40005015),
  ...negotiation(0x0060),
  TLPHY_id: word(0x10, 'Marks the ThunderLAN PHY', {}, { reset: 1 }),
  TLPHY_ctl: word(
    0x11,
    'Link, connector and interrupt options',
    { IGLINK: 15, SWAPOL: 14, AUISEL: 13, SQEEN: 12, MTEST: 11, NFEW: 2, INTEN: 1, TINT: 0 },
    { writable: 0xf807 },
  ),
  TLPHY_sts: word(
    0x12,
    'Interrupt and line state',
    { MINT: 15, PHOK: 14, POLOK: 13, TPENERGY: 12 },
    { reset: 0x2000 },
  ),
});

export const DP83840A = registerTable({
  ...generic({ reset: 0x3100, writable: 0x7d80 }, 0x7809, 0x20005c01),
  ...negotiation(0x01e0),
  DCR: word(0x12, 'Disconnects; reads 0', {}),
  FCSCR: word(0x13, 'False carriers; reads 0', {}),
  RECR: word(0x15, 'Receive errors; reads 0', {}),
  SRR: word(0x16, 'Silicon revision', {}, { reset: 1 }),
  PCR: word(
    0x17,
    'Coding layer options. With LinkTest clear the link counts as good',
    { LinkTest: 6, MonitorOff: 5, LedMode: 1 },
    { reset: 0x40, writable: 0xffff },
  ),
  LBREMR: word(0x18, 'Loopback and bypass; stored, with no effect', {}, { writable: 0xffff }),
  PAR: word(0x19, 'The link as resolved', {
    Autoneg: 10,
    FullDuplex: 7,
    Speed10: 6,
    Connected: 5,
    Address: [4, 0],
  }),
  '10BTSR': word(0x1b, '10BASE-T status; reads 0', {}),
  '10BTCR': word(0x1c, '10BASE-T options; stored, with no effect', {}, { writable: 0xffff }),
});

export const TNETE211 = registerTable({
  ...generic({ reset: 0x0c00, writable: 0x4c00 }, 0x0001, 0x40005020),
  TLPHY_id: word(0x10, 'Marks the ThunderLAN PHY', {}, { reset: 2 }),
  TLPHY_ctl: word(
    0x11,
    'Training and interrupt options',
    { IGLINK: 15, MCRS: 14, TRFAIL: 5, TRIDLE: 4, INTEN: 1, TINT: 0 },
    { writable: 0xc033 },
  ),
  TLPHY_sts: word(0x12, 'Interrupt and training state', {
    MINT: 15,
    PHOK: 14,
    CONFIG: [11, 8],
    RETRAIN: 6,
    LSTATE: [5, 4],
    TRFRTO: 3,
    RTRIDL: 2,
    LRCV: 1,
    LSIL: 0,
  }),
});

/** The registers that IEEE 802.3 defines lie alike in every PHY. */
export const STANDARD = DP83840A;
export const Control = masksOf(STANDARD.control);
export const Status = masksOf(STANDARD.status);
export const Ability = masksOf(STANDARD.partner);
export const Expansion = masksOf(STANDARD.expansion);
