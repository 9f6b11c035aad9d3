import { decodePacket } from '../observe/capture/packet.ts';
import { FRAME_EVENTS, dropOf } from '../observe/capture/pcapng.ts';
import type { Adapter } from '../server/adapter/adapter.ts';
import { control, type FaultName } from '../server/control/requests.ts';
import type { Status } from '../server/control/status.ts';

export interface CapturedFrame {
  direction: 'rx' | 'tx';
  data: Buffer;
  /** The innermost one recognised, such as `ARP`, `ICMP`, `TCP` or `DHCP`. */
  protocol: string;
  source: string;
  destination: string;
  info: string;
  /** Why it was dropped, if it was. */
  drop?: string;
}

/** What a test may do to a guest's card. */
export interface CardControls {
  /** Plugs the cable in or pulls it out. */
  link(state: 'up' | 'down'): void;
  fault(name: FaultName, amount?: number, seed?: number): void;
  /** Any request that `thunderlan ctl` takes, but `save`. */
  control(...words: string[]): Status;
  /** Counters, link, faults and rule findings. */
  status(): Status;
}

export function cardControls(adapter: Adapter): CardControls {
  return {
    link: (state) => void control(adapter, ['link', state]),
    fault: (name, amount, seed) =>
      void control(adapter, ['fault', name, amount, seed].filter((word) => word !== undefined).map(String)),
    control: (...words) => control(adapter, words),
    status: () => control(adapter, ['status']),
  };
}

/** `take` runs inside the card, so it must not call a user's code. Returns the way to stop. */
export function onFrames({ card }: Adapter, take: (frame: CapturedFrame) => void): () => void {
  return card.context.stream.subscribe(FRAME_EVENTS, (event) => {
    const { direction, data } = event;
    const { protocol, source, destination, info } = decodePacket(data);
    take({ direction, data: Buffer.from(data), protocol, source, destination, info, drop: dropOf(event) });
  });
}
