import { Alarm, type Clock } from '../../host/loop.ts';

/** What a register access takes on PCI. It takes none of the guest's time. */
const ACCESS_US = 1;

/** The card's time in lockstep, in microseconds. It moves only when it is told to. */
export class VirtualClock implements Clock {
  /** Told before each register access. Until there is one, time stands still, however QEMU sizes the card up. */
  onAccess?: () => void;
  private readonly alarms: Alarm[] = [];

  constructor(private time = 0) {}

  now(): number {
    return this.time;
  }

  alarm(ring: () => void): Alarm {
    const alarm = new Alarm(ring, () => {});
    this.alarms.push(alarm);
    return alarm;
  }

  readonly access = (): void => {
    if (!this.onAccess) return;
    this.onAccess();
    const until = this.time + ACCESS_US;
    while (this.ringNext(until));
  };

  get nextAlarm(): number {
    let next = Infinity;
    for (const { at } of this.alarms) next = Math.min(next, at);
    return next;
  }

  /** Goes to the next alarm and rings it. If none is due by then, it goes to `until` and returns false. */
  ringNext(until: number): boolean {
    const next = this.nextAlarm;
    this.time = Math.max(this.time, Math.min(until, next));
    const alarm = next <= this.time ? this.alarms.find(({ at }) => at === next) : undefined;
    alarm?.set(Infinity);
    alarm?.ring();
    return alarm !== undefined;
  }
}
