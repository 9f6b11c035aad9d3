import { OTHER_SUBCLASS, TI_DEVICE, TI_VENDOR } from '../chip/registers.ts';
import { hex } from '../pci/registers.ts';

export type ExternalPhy = 'dp83840' | 'dp83840a' | 'tnete211' | 'bit-rate';
export type Maker = 'Compaq' | 'Olicom' | 'TI';

/** All that tells one board from another. */
export interface Board {
  name: string;
  title: string;
  /** Whose records the EEPROM holds. */
  maker: Maker;
  /** The PCI identity, which the chip loads from the EEPROM. */
  vendor: number;
  device: number;
  pciRevision: number;
  subclass: number;
  minGnt: number;
  maxLat: number;
  /** The silicon revision. */
  revision: number;
  /** Whether the chip's own 10BASE-T PHY is wired up. */
  internalPhy: boolean;
  externalPhy?: ExternalPhy;
  mdioPulledUp: boolean;
  /** Where Linux reads the MAC address in the EEPROM, and whether each pair of its bytes is swapped there. */
  macOffset: number;
  macSwapped: boolean;
  memoryBarFirst: boolean;
  /** The size of the ROM window, even with no ROM in it. */
  romSocket: number;
}

const USUAL = {
  subclass: OTHER_SUBCLASS,
  minGnt: 0,
  maxLat: 0,
  revision: 0x30,
  internalPhy: true,
  mdioPulledUp: true,
  macOffset: 0x83,
  macSwapped: false,
  memoryBarFirst: false,
  romSocket: 0x10000,
};
const COMPAQ = { ...USUAL, maker: 'Compaq', vendor: 0x0e11, pciRevision: 0x10 } as const;
const COMPAQ_100 = { ...COMPAQ, externalPhy: 'dp83840a' } as const;
const NETFLEX = { ...COMPAQ, revision: 0x23, memoryBarFirst: true };
const OLICOM = {
  ...USUAL,
  maker: 'Olicom',
  vendor: 0x108d,
  pciRevision: 1,
  subclass: 0,
  minGnt: 0x40,
  maxLat: 0x1c,
} as const;
const OLICOM_100 = { ...OLICOM, externalPhy: 'dp83840', macOffset: 0xf8, macSwapped: true } as const;
const TI = {
  ...USUAL,
  maker: 'TI',
  vendor: TI_VENDOR,
  device: TI_DEVICE,
  pciRevision: 0x30,
  romSocket: 0,
} as const;

/** The first is the default. */
// prettier-ignore
export const BOARDS: readonly Board[] = [
  { ...COMPAQ_100, device: 0xb011, name: 'netelligent-embedded', title: 'Compaq Netelligent 10/100 TX Embedded UTP' },
  { ...COMPAQ_100, device: 0xae32, name: 'netelligent-100', title: 'Compaq Netelligent 10/100 TX PCI UTP' },
  { ...COMPAQ_100, device: 0xb030, name: 'netelligent-100-utp', title: 'Compaq Netelligent 10/100 TX UTP' },
  { ...COMPAQ_100, device: 0xae43, name: 'netelligent-integrated', title: 'Compaq Netelligent Integrated 10/100 TX UTP' },
  { ...COMPAQ_100, device: 0xae40, name: 'netelligent-dual', title: 'Compaq Netelligent Dual 10/100 TX (one port)' },
  { ...COMPAQ, device: 0xae34, revision: 0x23, name: 'netelligent-10', title: 'Compaq Netelligent 10 T PCI UTP' },
  { ...COMPAQ, device: 0xb012, name: 'netelligent-coax', title: 'Compaq Netelligent 10 T/2 PCI UTP/Coax' },
  { ...COMPAQ, device: 0xae35, revision: 0x23, name: 'netflex-integrated', title: 'Compaq Integrated NetFlex-3/P' },
  { ...NETFLEX, device: 0xf130, revision: 0x10, internalPhy: false, mdioPulledUp: false, externalPhy: 'bit-rate', name: 'netflex', title: 'Compaq NetFlex-3/P' },
  { ...NETFLEX, device: 0xf150, name: 'netflex-bnc', title: 'Compaq NetFlex-3/P with BNC' },
  { ...OLICOM, device: 0x0013, revision: 0x23, name: 'olicom-2183', title: 'Olicom OC-2183/2185' },
  { ...OLICOM_100, device: 0x0012, revision: 0x23, name: 'olicom-2325', title: 'Olicom OC-2325' },
  { ...OLICOM_100, device: 0x0014, name: 'olicom-2326', title: 'Olicom OC-2326' },
  { ...TI, externalPhy: 'dp83840a', name: 'tnete100a', title: 'TI TNETE100A reference, 10/100' },
  { ...TI, name: 'tnete110a', title: 'TI TNETE110A reference, 10BASE-T' },
  { ...TI, externalPhy: 'tnete211', name: 'tnete211', title: 'TI TNETE211 reference, 100VG-AnyLAN' },
];

export function pciId({ vendor, device }: Pick<Board, 'vendor' | 'device'>): string {
  return `${hex(vendor, 4)}:${hex(device, 4)}`.toLowerCase();
}
