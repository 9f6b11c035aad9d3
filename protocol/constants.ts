/** Numbers from the vfio-user specification and from the Linux VFIO interface that it mirrors. */

export const HEADER_SIZE = 16;
/** The most data that one message carries, which is also the specification's default. */
export const MAX_TRANSFER = 1 << 20;
export const MAX_MESSAGE_SIZE = HEADER_SIZE + 16 + MAX_TRANSFER;
export const MAX_MESSAGE_FDS = 8;

export const Command = {
  VERSION: 1,
  DMA_MAP: 2,
  DMA_UNMAP: 3,
  DEVICE_GET_INFO: 4,
  DEVICE_GET_REGION_INFO: 5,
  DEVICE_GET_IRQ_INFO: 7,
  DEVICE_SET_IRQS: 8,
  REGION_READ: 9,
  REGION_WRITE: 10,
  DMA_READ: 11,
  DMA_WRITE: 12,
  DEVICE_RESET: 13,
  REGION_WRITE_MULTI: 15,
  DEVICE_FEATURE: 16,
} as const;

export const Flag = { TYPE: 0xf, COMMAND: 0, REPLY: 1, NO_REPLY: 0x10, ERROR: 0x20 } as const;
export const DeviceFlag = { RESET: 1, PCI: 2 } as const;
/** Shared by regions and DMA maps. */
export const Access = { READ: 1, WRITE: 2 } as const;
export const UNMAP_ALL = 2;

export const REGION_COUNT = 9;
export const IRQ_COUNT = 5;
export const Irq = { INTX: 0, ERROR: 3 } as const;
export const IrqInfoFlag = { EVENTFD: 1, MASKABLE: 2, AUTOMASKED: 4 } as const;
export const IrqData = { NONE: 1, BOOL: 2, EVENTFD: 4, ANY: 7 } as const;
export const IrqAction = { MASK: 8, UNMASK: 0x10, TRIGGER: 0x20 } as const;

export const Errno = {
  EACCES: 13,
  EFAULT: 14,
  EEXIST: 17,
  ENODEV: 19,
  EINVAL: 22,
  ENOSPC: 28,
  ENOTSUP: 95,
} as const;

export function commandName(command: number): string {
  return Object.entries(Command).find(([, value]) => value === command)?.[0] ?? `command ${command}`;
}
