/** How a bad cable treats frames, both ways. Loss, duplicate and corrupt are probabilities. */
export interface Impairment {
  loss: number;
  duplicate: number;
  corrupt: number;
  delayMs: number;
  seed: number;
}

export const NO_IMPAIRMENT: Readonly<Impairment> = { loss: 0, duplicate: 0, corrupt: 0, delayMs: 0, seed: 1 };

/** As in `loss 0.1, delay 100`. Empty for a sound cable. */
export function describeImpairment({ loss, duplicate, corrupt, delayMs: delay }: Impairment): string {
  const inForce = Object.entries({ loss, duplicate, corrupt, delay }).filter(([, amount]) => amount > 0);
  return inForce.map((fault) => fault.join(' ')).join(', ');
}

/** A repeatable stream of numbers from 0 up to 1: a counter through a 32-bit mixing function. */
export class Dice {
  constructor(public state: number) {}

  roll(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  chance(probability: number): boolean {
    return probability > 0 && this.roll() < probability;
  }
}
