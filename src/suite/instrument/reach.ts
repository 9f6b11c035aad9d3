import type { NeverHeld } from '../report/types.ts';
import type { Execution } from './execution.ts';
import type { Part } from './module-code.ts';

const REASONS = {
  unrun: 'nothing made it run, so what it does is unknown',
  handler: "it ran only to serve the card's interrupts",
  masked: 'it ran only with interrupts off',
  mixed: "it ran only to serve the card's interrupts, or with interrupts off",
  refused: 'interrupts were off wherever it was to be held',
  unprofiled: 'it ran in a scenario, but in no operation of the search',
};

/** What all the guests of a run have shown of each of the driver's functions, by its name. */
export class Reach {
  /** It was on the stack at an access to the card. */
  readonly touching = new Set<string>();
  readonly held = new Set<string>();
  /** A hold in it did not come about, since interrupts were off. */
  readonly refused = new Set<string>();
  /** An operation ran it where an interrupt could have come in. */
  readonly profiled = new Set<string>();
  private readonly ways: { name: string; root: Part; masked: boolean }[] = [];
  private readonly handlers = new Set<Part>();

  /** Takes what a guest has run, once it has ended. */
  add(ran: Execution['ran'], handlers: Iterable<Part>): void {
    for (const handler of handlers) this.handlers.add(handler);
    for (const [root, names] of ran)
      for (const [name, masked] of names) this.ways.push({ name, root, masked });
  }

  neverHeld(functions: readonly string[]): NeverHeld[] {
    return functions.flatMap((name) => {
      const ways = this.ways.filter((way) => way.name === name);
      if (this.held.has(name) || (ways.length > 0 && !this.touching.has(name))) return [];
      const outside = ways.filter(({ root }) => !this.handlers.has(root));
      const reason = (): string | undefined => {
        if (ways.length === 0) return REASONS.unrun;
        if (outside.length === 0) return REASONS.handler;
        if (outside.every(({ masked }) => masked))
          return outside.length < ways.length ? REASONS.mixed : REASONS.masked;
        if (this.refused.has(name)) return REASONS.refused;
        return this.profiled.has(name) ? undefined : REASONS.unprofiled;
      };
      return { function: name, reason: reason() };
    });
  }
}
