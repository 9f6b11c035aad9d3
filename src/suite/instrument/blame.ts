import type { Card } from '../../device/board/card.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { CHANNEL_NAMES } from '../../device/chip/list.ts';
import { DIO, HOST } from '../../device/chip/registers.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import type { Register } from '../../device/pci/registers.ts';
import type { Topic } from '../api/failure.ts';
import type { Entry, Execution } from './execution.ts';
import { MANY_CALLERS, type ModuleCode, type Part } from './module-code.ts';
import { DIO_SIZE, internalOffset, topicOf } from './topics.ts';

/** Something that the driver did. */
export interface Act {
  entry: Entry;
  /** Positions, innermost first. */
  stack: number[];
  /** How often the guest had stopped by then. Left out if it was before the guest was saved. */
  stops?: number;
}

const RECENT_ENTRIES = 64;

/** What a restored guest inherits. */
export interface BlameMemory {
  lastAct: Map<Topic, Act>;
  lastGo: (Act | undefined)[];
  /** The last write that changed each byte of the internal registers. */
  lastWrite: (Act | undefined)[];
  written: Uint8Array;
  handlers: Set<Part>;
  /** For each function, its accesses that moved a serial pin, less all its others. */
  pinMoves: Map<string, number>;
}

const inherited = (act: Act | undefined): Act | undefined => act && { entry: act.entry, stack: act.stack };

function inherit(memory: BlameMemory | undefined): BlameMemory {
  return {
    lastAct: new Map(
      [...(memory?.lastAct ?? [])].map(([topic, { entry, stack }]) => [topic, { entry, stack }]),
    ),
    lastGo: Array.from(memory?.lastGo ?? [], inherited),
    lastWrite: Array.from(memory?.lastWrite ?? [], inherited),
    written: memory?.written.slice() ?? new Uint8Array(DIO_SIZE),
    handlers: new Set(memory?.handlers),
    pinMoves: new Map(memory?.pinMoves),
  };
}

/** Remembers which code did what to the card, so that a finding or a failure can be put down to it. */
export class Blame {
  /** The instruction that ended the latest read of a PHY. */
  lastMiiRead?: number;
  readonly memory: BlameMemory;
  private readonly recent: Act[] = [];
  private readonly callers: Map<string, number>;

  constructor(
    card: Card,
    private readonly code: ModuleCode,
    private readonly execution: Execution,
    private readonly stops: () => number,
    memory?: BlameMemory,
  ) {
    this.memory = inherit(memory);
    this.callers = code.countCallers();
    const transmit = code.transmit;
    execution.onEntry = (entry) => {
      const act = { entry, stack: [entry.root.start], stops: stops() };
      if (this.recent.push(act) > RECENT_ENTRIES) this.recent.shift();
      if (entry.root === transmit) this.memory.lastAct.set('send', act);
    };
    card.context.stream.subscribe(['access', 'go', 'mii', 'eeprom'], (event) => {
      if (event.type === 'go') this.memory.lastGo[event.channel] = this.now();
      else if (event.type === 'eeprom') this.note(topicOf(event));
      else if (event.type === 'mii') this.followMii(event);
      else if (event.region !== CONFIG_REGION) this.follow(event);
    });
  }

  /** What the driver is doing, or did last. */
  now(): Act | undefined {
    const { current: entry, stack } = this.execution;
    return entry && { entry, stack, stops: this.stops() };
  }

  /** A list is put down to the GO that started its channel, and a setting to the write that made it. */
  suspectOf({ subject, rule }: CardEvent<'finding'>): Act | undefined {
    const channel = CHANNEL_NAMES.findIndex((name) => subject.startsWith(`${name} list`));
    if (channel >= 0)
      return (subject.startsWith('Tx') && this.memory.lastAct.get('send')) || this.memory.lastGo[channel];
    if (rule === 'interrupt-ignored')
      return this.recent.findLast(({ entry }) => this.memory.handlers.has(entry.root));
    const register = (DIO as Record<string, Register | undefined>)[subject === 'Hash' ? 'Hash1' : subject];
    const madeEarlier =
      register && !rule.startsWith('mii-') && rule !== 'setup-out-of-reset' && rule !== 'dio-address-moved';
    return (madeEarlier && this.memory.lastWrite[register.offset]) || this.now();
  }

  /** The last acts on these topics, and then all recent ones, the latest first. */
  suspectsOf(topics: readonly Topic[]): Act[] {
    return [...topics.flatMap((topic) => this.memory.lastAct.get(topic) ?? []), ...this.recent.toReversed()];
  }

  isHandler(entry: Entry): boolean {
    return this.memory.handlers.has(entry.root);
  }

  /** Whether it only moves pins, or serves many callers. */
  isHelper(name: string): boolean {
    return (this.memory.pinMoves.get(name) ?? 0) > 0 || (this.callers.get(name) ?? 0) >= MANY_CALLERS;
  }

  /** An act's code, the function that decided first. */
  positionsOf({ entry, stack }: Act): number[] {
    const nameAt = (position: number): string => this.code.part(position)?.name ?? '';
    const busiest = [...entry.work].sort(([, one], [, other]) => other - one).map(([name]) => name);
    const others = busiest
      .filter((name) => !stack.some((position) => nameAt(position) === name) && !this.isHelper(name))
      .flatMap((name) => this.code.parts.find((part) => part.name === name && part.isEntry)?.start ?? []);
    // An interrupt handler only reads the cause and acknowledges it. The function that it calls decides.
    if (this.memory.handlers.has(entry.root) && stack.length === 1) return [...others, ...stack];
    const movesPins = stack.length > 0 && (this.memory.pinMoves.get(nameAt(stack[0])) ?? 0) > 0;
    const decider = movesPins
      ? Math.max(
          0,
          stack.findIndex((position) => !this.isHelper(nameAt(position))),
        )
      : 0;
    return [...stack.slice(decider), ...stack.slice(0, decider).reverse(), ...others];
  }

  private note(topic: Topic | undefined): void {
    const act = topic && this.now();
    if (act) this.memory.lastAct.set(topic, act);
  }

  private followMii(event: CardEvent<'mii'>): void {
    if (!event.write) this.lastMiiRead = this.execution.stack.at(0);
    this.note(topicOf(event));
  }

  private follow(event: CardEvent<'access'>): void {
    const { offset, width, write, value } = event;
    const { current } = this.execution;
    const first = internalOffset(event);
    const movesPin = first === DIO.NetSio.offset;
    const name = current?.frames.at(-1)?.name ?? '';
    this.memory.pinMoves.set(name, (this.memory.pinMoves.get(name) ?? 0) + (movesPin ? 1 : -1));
    if (movesPin || !current) return;

    if (offset === HOST.HOST_INT.offset && !write) this.memory.handlers.add(current.root);
    this.note(topicOf(event));
    if (first === undefined) return;
    for (let at = first, bytes = value; write && at < first + width; at++, bytes >>>= 8) {
      if (this.memory.written[at] !== (bytes & 0xff)) this.memory.lastWrite[at] = this.now();
      this.memory.written[at] = bytes;
    }
  }
}
