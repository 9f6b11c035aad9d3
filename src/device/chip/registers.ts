import { HEADER } from '../pci/config-space.ts';
import { masksOf, registerTable } from '../pci/registers.ts';

/** What the chip calls itself when the EEPROM does not say otherwise. */
export const TI_VENDOR = 0x104c;
export const TI_DEVICE = 0x0500;
export const OTHER_SUBCLASS = 0x80;
/** From this silicon revision on there is INTDIS, and CSTAT shows the end of a chain. */
export const REVISION_3 = 0x30;

export const CONFIG = {
  ...HEADER,
  ...registerTable({
    Status: { ...HEADER.Status, reset: 0x0280 },
    Class: { ...HEADER.Class, reset: 0x02 },
    CisPointer: {
      offset: 0x28,
      width: 4,
      reset: 0x10000107,
      about: 'CardBus information pointer; 0 before revision 30h',
    },
    Nvram: {
      offset: 0x34,
      width: 1,
      writable: 0x33,
      about: 'EEPROM pins, from a reset until NetSio is written',
      fields: { NVPR: 7, DDIR: 5, DATA: 4, CDIR: 1, CLOCK: 0 },
    },
    ResetControl: { offset: 0x40, width: 1, writable: 0xff, about: 'Reset control; stored, with no effect' },
  }),
};

export const HOST_SIZE = 16;

export const HOST = registerTable({
  HOST_CMD: {
    offset: 0x0,
    width: 4,
    about: 'Commands. Only Ch_Sel, EOC, RT and Nes read back',
    fields: {
      GO: 31,
      Stop: 30,
      Ack: 29,
      Ch_Sel: [28, 21],
      EOC: 20,
      RT: 19,
      Nes: 18,
      Ad_Rst: 15,
      Ld_Tmr: 14,
      Ld_Thr: 13,
      Req_Int: 12,
      Ints_off: 11,
      Ints_on: 10,
      Count: [7, 0],
    },
  },
  CH_PARM: { offset: 0x4, width: 4, about: 'The list address for GO, or the word of an adapter check' },
  DIO_ADR: {
    offset: 0x8,
    width: 2,
    about: 'Selects what DIO_DATA reaches',
    fields: { Adr_Inc: 15, RAM_Adr: 14, Address: [13, 0] },
  },
  HOST_INT: {
    offset: 0xa,
    width: 2,
    about: 'The most urgent interrupt. A nonzero write silences the chip until an Ack',
    fields: { Int_Vec: [12, 5], Int_Type: [4, 2] },
  },
  DIO_DATA: { offset: 0xc, width: 4, about: 'The selected DIO dword, by byte lane' },
});

const address = (offset: number) =>
  ({
    offset,
    width: 6,
    writable: 2 ** 48 - 1,
    kept: true,
    about: 'An address to receive. Its last byte unlocks it',
  }) as const;
const counter = (offset: number, width: number, about: string) =>
  ({ offset, width, kind: 'counter', about }) as const;
const NET_STATUS_FIELDS = { MIRQ: 7, HBEAT: 6, TXSTOP: 5, RXSTOP: 4 } as const;

export const DIO_SIZE = 0x4c;

export const DIO = registerTable({
  NetCmd: {
    offset: 0x00,
    width: 1,
    writable: 0xff,
    about: 'MAC reset, loopback, filter and duplex',
    fields: { NRESET: 7, NWRAP: 6, CSF: 5, CAF: 4, NOBRX: 3, DUPLEX: 2, TRFRAM: 1, TXPACE: 0 },
  },
  NetSio: {
    offset: 0x01,
    width: 1,
    writable: 0xff,
    about: 'EEPROM and MII pins. A data bit shows its pin while undriven',
    fields: { MINTEN: 7, ECLOK: 6, ETXEN: 5, EDATA: 4, NMRST: 3, MCLK: 2, MTXEN: 1, MDATA: 0 },
  },
  NetSts: { offset: 0x02, width: 1, clearable: 0xf0, about: 'Network events', fields: NET_STATUS_FIELDS },
  NetMask: {
    offset: 0x03,
    width: 1,
    writable: 0xf0,
    about: 'The events that interrupt',
    fields: NET_STATUS_FIELDS,
  },
  NetConfig: {
    offset: 0x04,
    width: 2,
    writable: 0x3fff,
    kind: 'setup',
    about: 'Framing, list and PHY options. The clock tests pass, and so clear, at once',
    fields: {
      RclkTest: 15,
      TclkTest: 14,
      BITrate: 13,
      RxCRC: 12,
      PEF: 11,
      OneFrag: 10,
      OneChan: 9,
      ManTest: 8,
      PHY_En: 7,
      MacSelect: [6, 0],
    },
  },
  ManTest: { offset: 0x06, width: 2, writable: 0xffff, about: 'Factory test; stored, with no effect' },
  DefVendor: { offset: 0x08, width: 2, reset: TI_VENDOR, about: 'Default vendor ID' },
  DefDevice: { offset: 0x0a, width: 2, reset: TI_DEVICE, about: 'Default device ID' },
  DefRevision: { offset: 0x0c, width: 1, kept: true, about: 'Silicon revision' },
  DefSubclass: { offset: 0x0d, width: 1, reset: OTHER_SUBCLASS, about: 'Default subclass' },
  DefMinGnt: { offset: 0x0e, width: 1, about: 'Default Min_Gnt' },
  DefMaxLat: { offset: 0x0f, width: 1, about: 'Default Max_Lat' },
  Areg0: address(0x10),
  Areg1: address(0x16),
  Areg2: address(0x1c),
  Areg3: address(0x22),
  Hash1: { offset: 0x28, width: 4, writable: 0xffffffff, kept: true, about: 'Group hash, bits 0 to 31' },
  Hash2: { offset: 0x2c, width: 4, writable: 0xffffffff, kept: true, about: 'Group hash, bits 32 to 63' },
  TxGood: counter(0x30, 3, 'Frames sent'),
  TxUnderruns: counter(0x33, 1, 'Frames cut short by an empty FIFO'),
  RxGood: counter(0x34, 3, 'Frames received'),
  RxOverruns: counter(0x37, 1, 'Frames lost to a full FIFO, or longer than MaxRx'),
  Deferred: counter(0x38, 2, 'Frames that waited for the medium'),
  CrcErrors: counter(0x3a, 1, 'Frames with a wrong CRC'),
  CodeErrors: counter(0x3b, 1, 'Frames with a code or alignment error'),
  MultiCollisions: counter(0x3c, 2, 'Frames sent after several collisions'),
  SingleCollisions: counter(0x3e, 2, 'Frames sent after one collision'),
  ExcessiveCollisions: counter(0x40, 1, 'Frames given up after 16 collisions'),
  LateCollisions: counter(0x41, 1, 'Frames lost to a late collision'),
  CarrierLoss: counter(0x42, 1, 'Half-duplex frames sent with no carrier'),
  Acommit: {
    offset: 0x43,
    width: 1,
    writable: 0xff,
    about: 'Tx commit level, and the pins of a bit-rate PHY',
    fields: { Level: [7, 4], HalfDuplex: 3, Loopback: 2, AUI: 1 },
  },
  LEDreg: { offset: 0x44, width: 1, writable: 0xff, about: 'LEDs', fields: { Activity: 4, Link: 0 } },
  BSIZEreg: {
    offset: 0x45,
    width: 1,
    reset: 0x22,
    writable: 0xff,
    kind: 'setup',
    about: 'PCI burst sizes',
    fields: { TxBurst: [7, 4], RxBurst: [3, 0] },
  },
  MaxRx: { offset: 0x46, width: 2, writable: 0xffff, about: 'The longest frame to receive; 0 is 64 KiB' },
  INTDIS: {
    offset: 0x48,
    width: 1,
    writable: 0x07,
    kind: 'setup',
    about: 'List interrupts to leave out, from revision 30h',
    fields: { TxEOC: 2, RxEOF: 1, RxEOC: 0 },
  },
});

export const Nvram = masksOf(CONFIG.Nvram);
export const HostCmd = masksOf(HOST.HOST_CMD);
export const DioAdr = masksOf(HOST.DIO_ADR);
export const NetCmd = masksOf(DIO.NetCmd);
export const NetSio = masksOf(DIO.NetSio);
export const NetSts = masksOf(DIO.NetSts);
export const NetConfig = masksOf(DIO.NetConfig);
export const Acommit = masksOf(DIO.Acommit);
export const Led = masksOf(DIO.LEDreg);
export const IntDis = masksOf(DIO.INTDIS);

/** HOST_INT's type codes. Shifted into HOST_CMD, each is its own EOC, RT and Nes. */
export const IntType = {
  None: 0,
  TxEOF: 1,
  Statistics: 2,
  RxEOF: 3,
  Dummy: 4,
  TxEOC: 5,
  Status: 6,
  RxEOC: 7,
} as const;

export const CheckCode = {
  DataParity: 1,
  AddressParity: 2,
  MasterAbort: 3,
  TargetAbort: 4,
  List: 5,
  Ack: 6,
  Overflow: 7,
} as const;

/** CH_PARM after an adapter check. For codes 6 and 7 the List bit means EOC. */
export const { CHECK_WORD } = registerTable({
  CHECK_WORD: {
    offset: 0x4,
    width: 4,
    about: 'What CH_PARM holds after an adapter check',
    fields: { Channel: [28, 21], List: 20, Rx: 19, Read: 18, Code: [7, 0] },
  },
});
export const CheckWord = masksOf(CHECK_WORD);
