import { ConfigSpace, PciCommand, PciStatus, type Bar } from '../pci/config-space.ts';
import { CONFIG, CheckCode, DIO, HOST_SIZE, Nvram, REVISION_3 } from './registers.ts';
import type { SerialPins } from './serial-pins.ts';
import type { EepromPins } from './wiring.ts';

/** Where the EEPROM holds the PCI identity: eight bytes and their checksum. */
export const AUTOLOAD_ADDRESS = 0xc0;
export const AUTOLOAD_SIZE = 8;
/** The order of those bytes, which is also that of the defaults in DIO space. */
const AUTOLOADED = [
  CONFIG.Vendor,
  CONFIG.Device,
  CONFIG.Revision,
  CONFIG.Subclass,
  CONFIG.MinGnt,
  CONFIG.MaxLat,
];

export function autoloadChecksum(identity: Uint8Array): number {
  return identity.reduce((sum, byte) => sum ^ byte, 0xaa);
}

export function barsOf(memoryFirst: boolean): Bar[] {
  const kinds = memoryFirst ? (['memory', 'io'] as const) : (['io', 'memory'] as const);
  return kinds.map((kind) => ({ kind, size: HOST_SIZE }));
}

/** Config space, with the chip's own additions: identity from the EEPROM, and that EEPROM's pins. */
export class PciConfig extends ConfigSpace {
  constructor(
    memoryFirst: boolean,
    romSize: number,
    private readonly pins: SerialPins,
  ) {
    super(CONFIG, barsOf(memoryFirst), romSize);
  }

  autoload(eeprom: EepromPins, dioBytes: Buffer): void {
    this.reset('hard');
    if (dioBytes[DIO.DefRevision.offset] < REVISION_3) {
      this.set(CONFIG.CisPointer, 0);
      this.raiseStatus(PciStatus.UserFeatures);
    }
    const stored = eeprom.load(AUTOLOAD_ADDRESS, AUTOLOAD_SIZE + 1);
    const valid = eeprom.present && autoloadChecksum(stored) === 0;
    const identity = valid ? stored : dioBytes.subarray(DIO.DefVendor.offset);
    let at = 0;
    for (const register of AUTOLOADED) {
      this.set(register, identity.readUIntLE(at, register.width));
      at += register.width;
    }
  }

  override read(offset: number, width: number): number {
    const value = super.read(offset, width);
    if (offset !== CONFIG.Nvram.offset) return value;
    return ((value & ~Nvram.DATA) | this.pins.readNvram(value)) >>> 0;
  }

  override write(offset: number, width: number, value: number): void {
    super.write(offset, width, value);
    if (offset === CONFIG.Nvram.offset) this.pins.writeNvram(this.get(CONFIG.Nvram));
  }

  /** An error on the bus shows in the status register. Returns whether the chip responds to it with a check. */
  recordError(code: number): boolean {
    const responds = this.enabled(PciCommand.Parity);
    if (code === CheckCode.MasterAbort) this.raiseStatus(PciStatus.MasterAbort);
    if (code === CheckCode.TargetAbort) this.raiseStatus(PciStatus.TargetAbort);
    if (code === CheckCode.DataParity)
      this.raiseStatus(PciStatus.ParityDetected | (responds ? PciStatus.DataParity : 0));
    if (code === CheckCode.AddressParity) {
      this.raiseStatus(
        PciStatus.ParityDetected | (responds && this.enabled(PciCommand.SERR) ? PciStatus.SERR : 0),
      );
    }
    return responds || code > CheckCode.AddressParity;
  }
}
