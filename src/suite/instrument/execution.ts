import type { ModuleCode, Part } from './module-code.ts';

/** Deeper nesting of interrupts and tasks than this is taken for returns that were not seen. */
const MAX_NESTING = 16;
const MASKS_INTERRUPTS = /^_raw_spin_lock_irq/;
const UNMASKS_INTERRUPTS = /^_raw_spin_unlock_irq/;

interface Frame {
  name: string;
  /** The instruction that it ran last. */
  position: number;
  /** It has jumped to the function above it, and returns when that does. */
  isTail: boolean;
}

/** One call of the driver by the kernel, from its entry to its return. */
export interface Entry {
  /** The function that the kernel called. */
  root: Part;
  frames: Frame[];
  /** How many instructions each function has run in it. */
  work: Map<string, number>;
  /** How many locks it holds that keep interrupts out. */
  masks: number;
}

/** Follows a driver instruction by instruction: which ran, and what the call stack is. */
export class Execution {
  /** How often the instruction at each position has run. */
  readonly counts: Uint32Array;
  /** How many have run in all. */
  steps = 0;
  /** For each function that the kernel has called: those that ran for it, and whether always with interrupts masked. */
  readonly ran = new Map<Part, Map<string, boolean>>();
  /** The entry that ran the latest instruction. */
  current?: Entry;
  onEntry?: (entry: Entry) => void;
  onInstruction?: (position: number, entry: Entry) => void;
  /** For each processor, the entries that have not returned, the latest last. */
  private readonly open: Entry[][] = [];

  constructor(private readonly code: ModuleCode) {
    this.counts = new Uint32Array(code.size);
  }

  /** The latest instruction, and the calls that led to it. */
  get stack(): number[] {
    return this.current?.frames.map(({ position }) => position).reverse() ?? [];
  }

  /** Takes each instruction as it begins. */
  step(position: number, cpu: number): void {
    const part = this.code.part(position);
    if (!part) return;
    this.counts[position]++;
    this.steps++;
    const open = (this.open[cpu] ??= []);
    const entry = part.isEntry && position === part.start ? this.enter(open, part) : this.resume(open, part);
    this.current = entry;
    entry.frames[entry.frames.length - 1].position = position;
    entry.work.set(part.name, (entry.work.get(part.name) ?? 0) + 1);
    const ran = this.ran.get(entry.root);
    if (ran?.get(part.name) !== false) ran?.set(part.name, entry.masks > 0);
    this.onInstruction?.(position, entry);

    const flow = this.code.flow(position);
    if (flow.kind === 'other') return;
    const callee = 'target' in flow && typeof flow.target === 'string' ? flow.target : undefined;
    if (callee)
      entry.masks += Number(MASKS_INTERRUPTS.test(callee)) - Number(UNMASKS_INTERRUPTS.test(callee));
    if (flow.kind === 'return' || (flow.kind === 'jump' && callee)) this.leave(open, entry);
  }

  /** A function begins: an open entry has called it, or else the kernel has. */
  private enter(open: Entry[], part: Part): Entry {
    const frame = { name: part.name, position: part.start, isTail: false };
    for (let i = open.length - 1; i >= 0; i--) {
      const caller = open[i].frames[open[i].frames.length - 1];
      const flow = this.code.flow(caller.position);
      const indirect = flow.kind.startsWith('indirect') && open[i] === this.current;
      if (!indirect && !('target' in flow && flow.target === part.start)) continue;
      caller.isTail = flow.kind.endsWith('jump');
      open[i].frames.push(frame);
      return open[i];
    }
    return this.begin(open, part, frame);
  }

  private resume(open: Entry[], part: Part): Entry {
    for (let i = open.length - 1; i >= 0; i--) {
      const { frames } = open[i];
      if (frames[frames.length - 1].name === part.name) return open[i];
    }
    // A return was not seen, or the entry began before the guest was saved.
    const entry = open.findLast(({ frames }) => frames.some(({ name }) => name === part.name));
    if (!entry) return this.begin(open, part, { name: part.name, position: part.start, isTail: false });
    entry.frames.length = entry.frames.findLastIndex(({ name }) => name === part.name) + 1;
    return entry;
  }

  private begin(open: Entry[], root: Part, frame: Frame): Entry {
    const entry = { root, frames: [frame], work: new Map<string, number>(), masks: 0 };
    if (!this.ran.has(root)) this.ran.set(root, new Map());
    if (open.push(entry) > MAX_NESTING) open.shift();
    this.onEntry?.(entry);
    return entry;
  }

  private leave(open: Entry[], entry: Entry): void {
    do entry.frames.pop();
    while (entry.frames.at(-1)?.isTail);
    if (entry.frames.length === 0) open.splice(open.indexOf(entry), 1);
  }
}
