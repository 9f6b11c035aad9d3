import type { Context } from '../chip/context.ts';
import type { Timer } from '../chip/timeline.ts';
import type { Drive, EepromPins } from '../chip/wiring.ts';
import { flag, mapOf, memory, oneOf, part, upTo, type Fields } from '../pci/state.ts';

const SELECT = 0xa0;
const SELECT_READ = 1;
const PAGE_SIZE = 8;
/** Eight data bits, then the acknowledge. */
const ACK_CLOCK = 9;
const BYTE = upTo(0xff);

/** A 24C02: 256 bytes on a two-wire bus. */
export class Eeprom implements EepromPins {
  static readonly SAVED: Fields = {
    bytes: memory,
    data: flag,
    state: oneOf('idle', 'select', 'address', 'write', 'read'),
    clock: flag,
    line: flag,
    clocks: upTo(ACK_CLOCK),
    shift: BYTE,
    address: BYTE,
    page: mapOf(BYTE, BYTE, PAGE_SIZE),
    writeCycle: part,
  };
  data = true;
  private state: 'idle' | 'select' | 'address' | 'write' | 'read' = 'idle';
  private clock = false;
  private line = true;
  /** Rising edges so far in this byte. */
  private clocks = 0;
  private shift = 0;
  private address = 0;
  private readonly page = new Map<number, number>();
  private readonly writeCycle: Timer;

  constructor(
    private readonly context: Context,
    readonly bytes: Buffer,
  ) {
    this.writeCycle = context.time.timer();
  }

  get present(): boolean {
    return !this.context.faults.has('dead-eeprom');
  }

  load(address: number, length: number): Buffer {
    return this.bytes.subarray(address, address + length);
  }

  drive(clock: boolean, data: Drive): void {
    // The chip's driver is push-pull, so it wins over the EEPROM's open drain.
    const line = data ?? this.data;
    if (clock && this.clock && line !== this.line) this.frame(line ? 'stop' : 'start');
    else if (clock && !this.clock) this.rise(line);
    else if (!clock && this.clock) this.fall();
    this.clock = clock;
    this.line = data ?? this.data;
  }

  private frame(condition: 'start' | 'stop'): void {
    if (condition === 'stop' && this.page.size > 0) this.commit();
    this.page.clear();
    this.state = condition === 'start' ? 'select' : 'idle';
    this.clocks = 0;
    this.data = true;
  }

  private rise(bit: boolean): void {
    if (this.state === 'idle') return;
    this.clocks++;
    if (this.state !== 'read') {
      if (this.clocks < ACK_CLOCK) this.shift = ((this.shift << 1) | Number(bit)) & 0xff;
    } else if (this.clocks === ACK_CLOCK - 1) {
      this.context.events.eeprom?.({ address: this.address, write: false, value: this.bytes[this.address] });
      this.address = (this.address + 1) & 0xff;
    } else if (this.clocks === ACK_CLOCK && bit && this.data) {
      this.state = 'idle';
    }
  }

  private fall(): void {
    this.clocks %= ACK_CLOCK;
    const acknowledging = this.clocks === ACK_CLOCK - 1;
    if (this.state === 'read')
      this.data = acknowledging || (this.bytes[this.address] & (0x80 >> this.clocks)) !== 0;
    else this.data = !(acknowledging && this.accept(this.shift));
  }

  /** Returns whether to acknowledge the byte. */
  private accept(byte: number): boolean {
    if (this.state === 'select') {
      const selected = (byte & ~SELECT_READ) === SELECT && this.present && !this.writeCycle.running;
      this.state = !selected ? 'idle' : byte & SELECT_READ ? 'read' : 'address';
    } else if (this.state === 'address') {
      this.address = byte;
      this.state = 'write';
    } else if (this.state === 'write') {
      this.page.set(this.address, byte);
      this.address = this.address - (this.address % PAGE_SIZE) + ((this.address + 1) % PAGE_SIZE);
    }
    return this.state !== 'idle';
  }

  private commit(): void {
    for (const [address, value] of this.page) {
      this.bytes[address] = value;
      this.context.events.eeprom?.({ address, write: true, value });
    }
    this.writeCycle.delay(this.context.timeFor('eepromWrite'));
  }
}
