/** Writes to a card's config space as the guest would, so that QEMU's own copy follows. The guest must be stopped. */
import { inPort, outPort, type Qmp } from './qmp.ts';

const CONFIG_ADDRESS = 0xcf8;
const CONFIG_DATA = 0xcfc;
const COMMAND = 0x04;
const INTX_DISABLE = 0x400;
/** The BARs, the ROM's and the interrupt line. The command register comes last, since it turns them on. */
const MAPPING: Write[] = [
  [0x10, 4],
  [0x14, 4],
  [0x30, 4],
  [0x3c, 1],
  [COMMAND, 2],
];

type Write = [offset: number, width: 1 | 2 | 4];

interface PciDevice {
  bus: number;
  slot: number;
  function: number;
  qdev_id: string;
  pci_bridge?: { devices?: PciDevice[] };
}

function withChildren(device: PciDevice): PciDevice[] {
  return [device, ...(device.pci_bridge?.devices ?? []).flatMap(withChildren)];
}

async function write(qmp: Qmp, id: string, config: Buffer, writes: Write[]): Promise<void> {
  const buses = (await qmp('query-pci')) as { devices: PciDevice[] }[];
  const device = buses.flatMap(({ devices }) => devices.flatMap(withChildren)).find((d) => d.qdev_id === id);
  // The firmware has yet to number its bridge's bus, so it cannot have touched the card.
  if (!device) return;
  const address = 2 ** 31 + ((device.bus << 16) | (device.slot << 11) | (device.function << 8));
  const guestAddress = await inPort(qmp, CONFIG_ADDRESS, 4);
  for (const [offset, width] of writes) {
    await outPort(qmp, CONFIG_ADDRESS, 4, address + offset);
    await outPort(qmp, CONFIG_DATA, width, config.readUIntLE(offset, width));
  }
  await outPort(qmp, CONFIG_ADDRESS, 4, guestAddress);
}

/** Makes QEMU map the card as `config` says: after a load, which leaves it unmapped, or after `lowerLine`. */
export function repeatConfigWrites(qmp: Qmp, id: string, config: Uint8Array): Promise<void> {
  return write(qmp, id, Buffer.from(config), MAPPING);
}

/**
 * Takes the card's interrupt off the bus until `repeatConfigWrites`. QEMU saves the bus's count of raised lines but
 * not the card's level, so a line saved high would stay high. The chip has no such bit, and ignores it.
 */
export function lowerLine(qmp: Qmp, id: string, config: Uint8Array): Promise<void> {
  const disabled = Buffer.from(config);
  disabled.writeUInt16LE(disabled.readUInt16LE(COMMAND) | INTX_DISABLE, COMMAND);
  return write(qmp, id, disabled, [[COMMAND, 2]]);
}
