import type { Task } from '../chip/events.ts';

export type Mode = 'fast' | 'faithful';

export interface Timing {
  /** The wire runs at the link's speed and waits for no driver. Without it, it is unlimited, and traffic is batched. */
  lineRate: boolean;
  /** In microseconds. */
  parts: Record<Exclude<Task, 'frame' | 'txList'>, number>;
}

const LINK_UP_US = 50_000;
const NEGOTIATION_US = 1_500_000;

export const MODES: Readonly<Record<Mode, Timing>> = {
  fast: {
    lineRate: false,
    parts: {
      phyReset: 0,
      linkUp: 0,
      earlyLinkUp: LINK_UP_US,
      negotiation: 0,
      earlyNegotiation: NEGOTIATION_US,
      eepromWrite: 0,
    },
  },
  faithful: {
    lineRate: true,
    parts: {
      phyReset: 500,
      linkUp: LINK_UP_US,
      earlyLinkUp: 0,
      negotiation: NEGOTIATION_US,
      earlyNegotiation: 0,
      eepromWrite: 5000,
    },
  },
};
