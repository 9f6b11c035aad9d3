import { CONFIG, type Driver } from './driver.ts';

/** A master for the EEPROM's bus, through NetSio or through config register 34h. */
export class TwoWire {
  constructor(
    private readonly driver: Driver,
    private readonly via: 'netsio' | 'config' = 'netsio',
  ) {}

  /** With no data the line is let go. Returns its level. */
  private pins(clock: number, data?: number) {
    const { driver } = this;
    const dataBits = data === undefined ? 0 : 0x20 | (data << 4);
    if (this.via === 'config') driver.write(CONFIG, 0x34, 1, 2 | clock | dataBits);
    else driver.setDio(1, 0x08 | (clock << 6) | dataBits);
    return ((this.via === 'config' ? driver.read(CONFIG, 0x34, 1) : driver.dio(1)) >> 4) & 1;
  }
  private bit(data?: number) {
    this.pins(0, data);
    const level = this.pins(1, data);
    this.pins(0, data);
    return level;
  }
  start() {
    this.pins(0, 1);
    this.pins(1, 1);
    this.pins(1, 0);
    this.pins(0, 0);
    return this;
  }
  stop() {
    this.pins(0, 0);
    this.pins(1, 0);
    this.pins(1, 1);
    return this;
  }
  /** Returns whether every byte was acknowledged. */
  put(...bytes: number[]) {
    return bytes.every((byte) => {
      for (let bit = 7; bit >= 0; bit--) this.bit((byte >> bit) & 1);
      return this.bit() === 0;
    });
  }
  get(answer: 'ack' | 'nak' | 'no clock') {
    let byte = 0;
    for (let bit = 0; bit < 8; bit++) byte = (byte << 1) | this.bit();
    if (answer !== 'no clock') this.bit(answer === 'ack' ? 0 : 1);
    return byte;
  }
  read(address: number, length = 1, last: 'ack' | 'nak' | 'no clock' = 'nak', stopBeforeSelect = false) {
    if (!this.start().put(0xa0, address)) return undefined;
    if (stopBeforeSelect) this.stop();
    this.start().put(0xa1);
    const bytes = Buffer.from(Array.from({ length }, (_, i) => this.get(i + 1 < length ? 'ack' : last)));
    this.stop();
    return bytes;
  }
  write(address: number, ...bytes: number[]) {
    const accepted = this.start().put(0xa0, address, ...bytes);
    this.stop();
    return accepted;
  }
}
