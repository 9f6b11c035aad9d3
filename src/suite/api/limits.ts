/** What a system's network stack rightly drops or limits, whatever its driver does. */
export interface Limits {
  /** The longest ping that it answers, as a frame's bytes without the CRC. */
  longestFrame?: number;
  /** How many frames it takes when they all come at once. */
  burst?: number;
  /** How many replies it holds while the transmitter is busy, those in the driver's ring included. */
  queue?: number;
  /** How many pings it answers in a second. */
  repliesPerSecond?: number;
  /** How many multicast groups it may have joined. The default is 8. */
  groups?: number;
  /** It hands the driver bytes after the end of a packet. */
  trailers?: boolean;
}

const EFFECTS: { [Name in keyof Limits]-?: (value: number) => string } = {
  longestFrame: (bytes) => `longer pings are cut to ${bytes} bytes`,
  burst: (count) => `only the first ${count} frames of a burst need a reply`,
  queue: (count) => `only the first ${count} replies that wait for the transmitter must be sent`,
  repliesPerSecond: (rate) => `pings and floods come at up to ${rate} a second`,
  groups: (count) => `the filter may let in ${count} of 64 groups`,
  trailers: () => 'bytes after the end of a packet are not checked',
};

/** How each of these limits weakens the checks. */
export function describeLimits(limits: Limits, source: 'declared' | 'learnt'): string[] {
  return (Object.entries(limits) as [keyof Limits, number | undefined][]).flatMap(([name, value]) =>
    value ? `${EFFECTS[name](value)} (${name}, ${source})` : [],
  );
}
