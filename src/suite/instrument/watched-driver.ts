import { InstructionLog } from '../../vm/lockstep/linux/instruction-log.ts';
import type { LinuxGuest } from '../../vm/lockstep/linux/guest.ts';
import type { Handler, Processor } from '../../vm/lockstep/processor.ts';
import { Blame, type BlameMemory } from './blame.ts';
import { Execution } from './execution.ts';
import type { ModuleCode } from './module-code.ts';
import { findPlacement, type Placement } from './placement.ts';
import type { Reach } from './reach.ts';

interface Breakpoint {
  position: number;
  handler: Handler;
  remove?: () => void;
}

/** A guest whose driver can be profiled and held. */
export interface Instrumented {
  guest: LinuxGuest;
  watched: WatchedDriver;
  /** False while the driver is to be left alone. */
  mayIntervene: boolean;
}

/** The module under test inside a guest: where it lies, what it runs, and breakpoints in it that outlast a reload. */
export class WatchedDriver {
  readonly execution: Execution;
  readonly blame: Blame;
  readonly processor: Processor;
  placement: Placement = new Map();
  private spans: { address: number; start: number; size: number; stop: () => void }[] = [];
  private readonly breakpoints = new Set<Breakpoint>();

  constructor(
    private readonly guest: LinuxGuest,
    readonly code: ModuleCode,
    private readonly name: string,
    readonly reach: Reach,
    /** What was known when the guest was saved. */
    memory?: BlameMemory,
  ) {
    this.processor = guest.lockstep.processor;
    this.execution = new Execution(code);
    this.blame = new Blame(guest.adapter.card, code, this.execution, () => guest.lockstep.stops, memory);
    this.processor.onSkip = this.take;
    guest.adapter.card.context.stream.subscribe(['access'], () => {
      for (const frame of this.execution.current?.frames ?? []) reach.touching.add(frame.name);
    });
  }

  /** Call whenever the guest stands or waits for the card. */
  catchUp(): void {
    this.guest.instructions.read(this.take);
  }

  /** Watches the module from its first instruction, if `work` loads it. */
  async loading<Result>(work: () => Promise<Result>): Promise<Result> {
    const remove = this.processor.breakAt(this.guest.from.symbols.moduleInit, async () => {
      const placement = await findPlacement(this.code, this.name, this.processor);
      if (placement) this.place(placement);
    });
    const result = await work();
    remove();
    // The kernel frees these, and may put another module there.
    const freed = this.code.sections.filter(({ section }) => section.name.startsWith('.init'));
    this.place(
      new Map([...this.placement].filter(([index]) => !freed.some(({ section }) => section.index === index))),
    );
    return result;
  }

  /** An empty placement says that the module is gone. */
  place(placement: Placement): void {
    for (const { stop } of this.spans) stop();
    this.placement = placement;
    this.spans = this.code.sections.flatMap(({ section, start }) => {
      const address = placement.get(section.index);
      if (address === undefined) return [];
      const size = section.bytes.length;
      const unused = (at: number): boolean =>
        at >= address + size || this.code.isInsideInstruction(start + at - address);
      return { address, start, size, stop: InstructionLog.follow(this.processor, address, size, unused) };
    });
    for (const breakpoint of this.breakpoints) this.insert(breakpoint);
  }

  addressOf(position: number): number | undefined {
    const span = this.spans.find(({ start, size }) => position >= start && position < start + size);
    return span && span.address + position - span.start;
  }

  /** Returns the way to remove it. */
  breakAt(position: number, handler: Handler): () => void {
    const breakpoint: Breakpoint = { position, handler };
    this.breakpoints.add(breakpoint);
    this.insert(breakpoint);
    return () => {
      this.breakpoints.delete(breakpoint);
      breakpoint.remove?.();
    };
  }

  private insert(breakpoint: Breakpoint): void {
    const address = this.addressOf(breakpoint.position);
    breakpoint.remove?.();
    breakpoint.remove =
      address === undefined ? undefined : this.processor.breakAt(address, breakpoint.handler);
  }

  private readonly take = (address: number, cpu: number): void => {
    for (const span of this.spans) {
      const offset = address - span.address;
      if (offset >= 0 && offset < span.size) return this.execution.step(span.start + offset, cpu);
    }
  };
}
