import type { GdbStub } from '../qemu/gdb.ts';

const BIOS = { address: 0xf0000, size: 0x10000 };
const ROOT_POINTER = { signature: 'RSD PTR ', RSDT: 16 };
const Table = { LENGTH: 4, CHECKSUM: 9, BODY: 36, DSDT: 40 };
/** The HPET's table and its id as a device, PNP0103, each with a stand-in that no system acts on. */
const RENAMES = { HPET: ['48504554', '4f454d48'], DSDT: ['0c41d00103', '0c41d00c02'] };

/** Takes the HPET out of the firmware's ACPI tables. A system that knew of it would reset its timers. */
export async function hideHpet(gdb: GdbStub): Promise<void> {
  const read = (address: number, length: number): Promise<Buffer> =>
    gdb.read('physical', BigInt(address), length);
  const tableAt = async (address: number): Promise<Buffer> =>
    read(address, (await read(address + Table.LENGTH, 4)).readUInt32LE());

  const visit = async (address: number): Promise<void> => {
    const table = await tableAt(address);
    const name = table.toString('latin1', 0, 4);
    if (name === 'FACP') await visit(table.readUInt32LE(Table.DSDT));
    if (name === 'RSDT')
      for (let at = Table.BODY; at < table.length; at += 4) await visit(table.readUInt32LE(at));
    if (name !== 'HPET' && name !== 'DSDT') return;
    const [old, standIn] = RENAMES[name];
    const at = table.indexOf(old, 0, 'hex');
    if (at < 0) return;
    table.write(standIn, at, 'hex');
    table[Table.CHECKSUM] -= table.reduce((sum, byte) => sum + byte);
    gdb.write('physical', address, table);
  };

  const bios = await read(BIOS.address, BIOS.size);
  for (let at = 0; at < bios.length; at += 16)
    if (bios.toString('latin1', at, at + 8) === ROOT_POINTER.signature)
      return visit(bios.readUInt32LE(at + ROOT_POINTER.RSDT));
}
