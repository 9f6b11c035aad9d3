import { Codec } from './codec.ts';

export const VersionNumbers = new Codec({ major: 2, minor: 2 });
export const DmaMap = new Codec({ argsz: 4, flags: 4, offset: 8, address: 8, size: 8 });
export const DmaUnmap = new Codec({ argsz: 4, flags: 4, address: 8, size: 8 });
export const DeviceInfo = new Codec({ argsz: 4, flags: 4, regions: 4, irqs: 4 });
export const RegionInfo = new Codec({ argsz: 4, flags: 4, index: 4, capOffset: 4, size: 8, offset: 8 });
export const IrqInfo = new Codec({ argsz: 4, flags: 4, index: 4, count: 4 });
export const SetIrqs = new Codec({ argsz: 4, flags: 4, index: 4, start: 4, count: 4 });
export const RegionAccess = new Codec({ offset: 8, region: 4, count: 4 });

/** WRITE_MULTI is this count, then that many RegionAccess records with eight data bytes each. */
export const WriteMulti = new Codec({ count: 8 });
export const WRITE_MULTI_DATA_SIZE = 8;

export const DmaAccess = new Codec({ address: 8, count: 8 });
/**
 * Where the data of DMA_READ and DMA_WRITE starts. QEMU 10.1 to 11.0.0 has a 32-bit count, so its data
 * comes four bytes early, though its messages are as long as the specification's.
 */
export const DmaDataOffset = { specification: 16, earlyQemu: 12 } as const;
export type DmaLayout = keyof typeof DmaDataOffset;
