import { flag, word, type Fields } from '../pci/state.ts';
import type { Context } from './context.ts';
import { NetSio, Nvram } from './registers.ts';
import type { Drive, Wiring } from './wiring.ts';

function driven(register: number, enable: number, data: number): Drive {
  return register & enable ? (register & data) !== 0 : undefined;
}

/** The EEPROM's and the MII's serial pins, which software moves one edge at a time. */
export class SerialPins {
  static readonly SAVED: Fields = { netSio: word, netSioHasEeprom: flag };
  private netSio = 0;
  /** The EEPROM's pins belong to the PCI NVRAM register until NetSio is first written. */
  private netSioHasEeprom = false;

  constructor(
    private readonly context: Context,
    private readonly wiring: Wiring,
  ) {}

  /** MDIO doubles as the PHYs' interrupt line. */
  get miiInterrupt(): boolean {
    return (this.netSio & (NetSio.MINTEN | NetSio.MTXEN)) === NetSio.MINTEN && this.wiring.mii.interrupting;
  }

  reset(): void {
    this.writeNetSio(0);
    this.netSioHasEeprom = false;
  }

  readNetSio(): number {
    const { netSio, wiring } = this;
    const eeprom = driven(netSio, NetSio.ETXEN, NetSio.EDATA) ?? wiring.eeprom.data;
    const mii = driven(netSio, NetSio.MTXEN, NetSio.MDATA) ?? wiring.mii.data;
    return (netSio & ~(NetSio.EDATA | NetSio.MDATA)) | (eeprom ? NetSio.EDATA : 0) | (mii ? NetSio.MDATA : 0);
  }

  writeNetSio(value: number): void {
    if (value & ~this.netSio & NetSio.MTXEN && value & NetSio.MINTEN) {
      this.context.report('mii-with-minten', 'NetSio', 'a management frame began with MINTEN set');
    }
    this.netSio = value;
    this.netSioHasEeprom = true;
    const { eeprom, mii } = this.wiring;
    eeprom.drive((value & NetSio.ECLOK) !== 0, driven(value, NetSio.ETXEN, NetSio.EDATA));
    mii.drive(
      (value & NetSio.MCLK) !== 0,
      driven(value, NetSio.MTXEN, NetSio.MDATA),
      !(value & NetSio.NMRST),
    );
  }

  /** The NVPR and DATA bits for a register that holds `latch`. */
  readNvram(latch: number): number {
    const { eeprom } = this.wiring;
    const data = driven(latch, Nvram.DDIR, Nvram.DATA) ?? eeprom.data;
    return (eeprom.present ? Nvram.NVPR : 0) | (data ? Nvram.DATA : 0);
  }

  writeNvram(value: number): void {
    if (this.netSioHasEeprom) return;
    this.wiring.eeprom.drive(
      driven(value, Nvram.CDIR, Nvram.CLOCK) ?? false,
      driven(value, Nvram.DDIR, Nvram.DATA),
    );
  }
}
