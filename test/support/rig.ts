import { checkOptions, type CardOptions } from '../../src/adapter/settings.ts';
import { Card, type CardSpec } from '../../src/board/card.ts';
import { parsePartner } from '../../src/board/negotiation.ts';
import { Driver, RAM_SIZE } from './driver.ts';

/** A card alone, with a buffer for its RAM and a clock that moves only in `wait`. */
export class Rig extends Driver {
  ram = Buffer.alloc(RAM_SIZE);
  card: Card;
  pin = false;
  now = 0;
  findings: string[] = [];
  /** Each finding's subject and detail. */
  reports: string[] = [];
  /** Set, transfers end only in `finishDma`, as by message. */
  slowDma = false;
  private transfer?: () => boolean;
  private wake = Infinity;

  constructor(options: CardOptions = {}, change: Partial<CardSpec> = {}) {
    super();
    const { card: spec, partner } = checkOptions(options);
    const move = (write: boolean) => (address: number, bytes: Buffer, at: number, length: number) => {
      if (this.transfer) throw new Error('a second transfer began before the first had ended');
      if (at + length > bytes.length) throw new Error("the transfer overruns the chip's own buffer");
      const run = () => {
        if (address + length > RAM_SIZE) return false;
        if (write) bytes.copy(this.ram, address, at, at + length);
        else this.ram.copy(bytes, at, address, address + length);
        return true;
      };
      if (!this.slowDma) return run() ? 'done' : 'abort';
      this.transfer = run;
      return 'pending';
    };
    this.card = new Card(
      { ...spec, ...change },
      {
        bus: { read: move(false), write: move(true) },
        line: { set: (level) => (this.pin = level), servicing() {} },
        now: () => this.now,
        wakeAt: (time) => (this.wake = time),
        transmit: ({ bytes, length }) => this.sent.push(Buffer.from(bytes.subarray(0, length))),
        resume() {},
      },
    );
    this.card.context.stream.subscribe(['finding'], ({ rule, subject, detail }) => {
      this.findings.push(rule);
      this.reports.push(`${subject}: ${detail}`);
    });
    this.card.plug(partner);
  }

  get drops() {
    return Object.fromEntries(
      Object.entries(this.card.context.counters.drops).filter(([, count]) => count > 0),
    );
  }
  read(region: number, offset: number, width: number) {
    return this.card.read(region, offset, width);
  }
  write(region: number, offset: number, width: number, value: number) {
    this.card.write(region, offset, width, value);
  }
  wait(microseconds = 10_000) {
    const end = this.now + microseconds;
    while (this.wake <= end && this.now < end) {
      this.now = Math.max(this.wake, this.now + 1);
      this.wake = Infinity;
      this.card.tick();
    }
    this.now = end;
  }
  /** Returns whether there was a transfer to end. */
  finishDma() {
    const { transfer } = this;
    this.transfer = undefined;
    if (transfer) this.card.dmaDone(transfer());
    return transfer !== undefined;
  }
  arrive(bytes: Buffer, flags = 0) {
    this.card.receive({ bytes, length: bytes.length, flags });
  }
  plug(partner?: string) {
    this.card.plug(partner ? parsePartner(partner) : 0);
  }
}

/** A faithful card that is up, and has had time to negotiate. */
export function faithful(setup: Parameters<Rig['up']>[0] = {}, options: CardOptions = {}) {
  const rig = new Rig({ ...options, mode: 'faithful' }).up(setup);
  rig.wait(2_000_000);
  return rig;
}
