export type Mode = 'fast' | 'faithful';

/** All that differs between the modes. Times are in microseconds. */
export interface Policy {
  mode: Mode;
  /** Frames take their time on the wire. */
  lineRate: boolean;
  rxFifoBytes: number;
  /** A frame waits for a driver that is behind, where the chip would lose it. */
  waitsForDriver: boolean;
  /** How long a frame waits for a polling driver to take the one before. */
  pollerWait: number;
  /** How long the last Rx list is kept back while the driver has lists to return. */
  lastListWait: number;
  /** How long the last Tx list stays open for an append, when quiet and under load, and how often it is read. */
  txLinger: number;
  txLingerLoaded: number;
  txLingerStep: number;
  /** Interrupts follow the load, in place of the driver's pacing timer. */
  batches: boolean;
  /** Under load an EOF waits for this many frames, or this long a pause in the traffic, or the deadline. */
  rxBatch: number;
  txBatch: number;
  rxPause: number;
  txPause: number;
  batchDeadline: number;
  /** A group address passes on Linux's hash bit as well as on the chip's. */
  eitherHash: boolean;
  phyReset: number;
  linkUp: number;
  negotiation: number;
  eepromWrite: number;
}

export const POLICIES: Readonly<Record<Mode, Policy>> = {
  fast: {
    mode: 'fast',
    lineRate: false,
    rxFifoBytes: 128 * 1024,
    waitsForDriver: true,
    pollerWait: 50_000,
    lastListWait: 5000,
    txLinger: 2000,
    txLingerLoaded: 10_000,
    txLingerStep: 100,
    batches: true,
    rxBatch: 20,
    txBatch: 32,
    rxPause: 600,
    txPause: 1500,
    batchDeadline: 8000,
    eitherHash: true,
    phyReset: 0,
    linkUp: 0,
    negotiation: 0,
    eepromWrite: 0,
  },
  faithful: {
    mode: 'faithful',
    lineRate: true,
    rxFifoBytes: 1536,
    waitsForDriver: false,
    pollerWait: 0,
    lastListWait: 0,
    txLinger: 0,
    txLingerLoaded: 0,
    txLingerStep: 0,
    batches: false,
    rxBatch: 0,
    txBatch: 0,
    rxPause: 0,
    txPause: 0,
    batchDeadline: 0,
    eitherHash: false,
    phyReset: 500,
    linkUp: 50_000,
    negotiation: 1_500_000,
    eepromWrite: 5000,
  },
};
