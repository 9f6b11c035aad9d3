import type { Log } from '../../host/log.ts';
import type { Clock, EventLoop } from '../../host/loop.ts';

/** The longest frame that any backend passes, which is also the longest that a list can describe. */
export const MAX_FRAME = 0xffff;

/** The cable, as a backend sees it. Any of these may be called at any time, even from inside `send`. */
export interface BackendPort {
  /** Takes a copy of one frame, without CRC. */
  receive(bytes: Buffer, length: number): void;
  /** Counts a frame from the card that the far end has no use for. */
  ignored(bytes: Buffer, length: number): void;
  /** Whether anyone is at the far end. A port starts down. */
  setUp(up: boolean): void;
  /** A `send` that was refused may now succeed. */
  writable(): void;
}

export interface BackendContext {
  loop: EventLoop;
  /** What the user-mode network's timers go by, if not the loop. */
  clock?: Clock;
  log: Log;
  port: BackendPort;
}

/** Where frames go. */
export interface Backend {
  /** False if it cannot take the frame yet. It then calls `writable` when it can. */
  send(bytes: Buffer, length: number): boolean;
  /** Asks it to stop, or go on, bringing frames. */
  setPaused(paused: boolean): void;
  close(): void;
}

/** A live link that leads nowhere. */
export function openNone({ port }: BackendContext): Backend {
  port.setUp(true);
  return { send: () => true, setPaused() {}, close() {} };
}
