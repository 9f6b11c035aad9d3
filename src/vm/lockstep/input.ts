import type { Lockstep } from './lockstep.ts';
import type { TimedMachine } from './timed-machine.ts';

const Controller = { DATA: 0x60, COMMAND: 0x64, FULL: 1, AS_FROM_KEYBOARD: 0xd2 };
const Uart = { LINE_STATUS: 5, FULL: 1 };
const RELEASE = 0x80;
const EXTENDED = 0xe0;
/** Old systems poll the keyboard, and lose keys that come faster than a person's. */
const KEY_US = 10_000;
/** A byte at 9600 baud. */
const BYTE_US = 1000;

/** QEMU's names of the keys, in the order of their scan codes from that of the first. */
// prettier-ignore
const ROWS: [first: number, names: string][] = [
  [0x01, 'esc 1 2 3 4 5 6 7 8 9 0 minus equal backspace tab q w e r t y u i o p bracket_left bracket_right ret ctrl'],
  [0x1e, 'a s d f g h j k l semicolon apostrophe grave_accent shift backslash z x c v b n m comma dot slash shift_r'],
  [0x37, 'kp_multiply alt spc caps_lock f1 f2 f3 f4 f5 f6 f7 f8 f9 f10 num_lock scroll_lock'],
  [0x47, 'kp_7 kp_8 kp_9 kp_subtract kp_4 kp_5 kp_6 kp_add kp_1 kp_2 kp_3 kp_0 kp_decimal sysrq . less f11 f12'],
  [0xe01c, 'kp_enter ctrl_r'],
  [0xe035, 'kp_divide . print alt_r'],
  [0xe047, 'home up pgup . left . right . end down pgdn insert delete'],
  [0xe05b, 'meta_l meta_r compose'],
];
const SCAN_CODES = new Map(
  ROWS.flatMap(([first, names]) => names.split(' ').map((name, i) => [name, first + i] as const)),
);

function bytesOf(chord: string): number[] {
  const codes = chord.split('-').map((name) => {
    const code = name === '.' ? undefined : SCAN_CODES.get(name);
    if (code) return code;
    throw new Error(`there is no key ${JSON.stringify(name)}; give QEMU's name, such as ret, f2 or ctrl-c`);
  });
  return [...codes, ...codes.toReversed().map((code) => code | RELEASE)].flatMap((code) =>
    code > 0xff ? [EXTENDED, code & 0xff] : code,
  );
}

/**
 * The keyboard and serial line of a guest in lockstep. QEMU takes no keys while the guest stands, and would feed a
 * full port by the host's clock. So each byte is handed over at a stop, once the one before has been read.
 */
export class Input {
  private readonly keys = { bytes: [] as number[], next: 0 };
  private readonly line = { bytes: [] as number[], next: 0 };

  constructor(
    private readonly timed: TimedMachine,
    private readonly lockstep: Lockstep,
    /** The address of our serial port. */
    private readonly port: number,
  ) {
    lockstep.observe({ handled: () => this.feed() });
  }

  get keysPending(): boolean {
    return this.keys.bytes.length > 0;
  }

  press(chord: string): void {
    this.keys.bytes.push(...bytesOf(chord));
  }

  write(text: string): void {
    this.line.bytes = this.line.bytes.concat([...Buffer.from(text)]);
  }

  private async feed(): Promise<void> {
    const { keys, line, lockstep } = this;
    const { gdb } = lockstep.processor;
    const { now } = lockstep.hpet;
    const has = async (port: number, bit: number): Promise<boolean> =>
      (Number(/= (0x\w+)/.exec(await gdb.monitor(`i /b ${port}`))?.[1]) & bit) !== 0;
    // With interrupts off, the guest may be between the two bytes of a command of its own.
    const mayPress = keys.bytes.length > 0 && now >= keys.next && lockstep.smm.interrupted?.interruptsOn;
    if (mayPress && !(await has(Controller.COMMAND, Controller.FULL))) {
      await gdb.monitor(`o /b ${Controller.COMMAND} ${Controller.AS_FROM_KEYBOARD}`);
      await gdb.monitor(`o /b ${Controller.DATA} ${keys.bytes.shift()}`);
      keys.next = now + KEY_US;
    }
    if (line.bytes.length > 0 && now >= line.next && !(await has(this.port + Uart.LINE_STATUS, Uart.FULL))) {
      this.timed.send(Buffer.from(line.bytes.splice(0, 1)));
      line.next = now + BYTE_US;
    }
  }
}
