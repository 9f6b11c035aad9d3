import { Mutex } from 'async-mutex';
import type { Port } from './qemu/port.ts';

const READY = /@@ready\n/;

export interface Outcome {
  status: number;
  output: string;
}

function escape(command: string): string {
  const plain = (byte: number): boolean => byte >= 0x20 && byte < 0x7f && byte !== 0x5c;
  return [...Buffer.from(command)]
    .map((byte) => (plain(byte) ? String.fromCharCode(byte) : `\\0${byte.toString(8).padStart(3, '0')}`))
    .join('');
}

/** Runs commands in a guest, one at a time, through a serial port on which COMMAND_LOOP runs. */
export class Shell {
  private readonly turns = new Mutex();
  /** A save may have cut a command short, and the next must not become the rest of its line. */
  private mayBeMidLine: boolean;

  /** `count` is of the commands that the guest has had so far. */
  constructor(
    private readonly port: Pick<Port, 'expect' | 'holds'> & { write(text: string): void },
    public count = 0,
  ) {
    this.mayBeMidLine = count > 0;
  }

  /** Whether it has said that it is ready, and `ready` has yet to hear that. */
  get announced(): boolean {
    return this.port.holds(READY);
  }

  async ready(timeoutMs: number): Promise<void> {
    await this.port.expect(READY, timeoutMs, "the guest's shell");
  }

  run(command: string, timeoutMs: number): Promise<Outcome> {
    return this.turns.runExclusive(async () => {
      const number = ++this.count;
      if (this.mayBeMidLine) this.port.write('\n');
      this.mayBeMidLine = false;
      this.port.write(`${number} ${escape(command)}\n`);
      const answer = new RegExp(`@@begin ${number}\\n([^]*)@@end ${number} (\\d+)\\n`);
      const [, output, status] = await this.port.expect(answer, timeoutMs, JSON.stringify(command));
      return { status: Number(status), output: Buffer.from(output, 'latin1').toString() };
    });
  }
}
