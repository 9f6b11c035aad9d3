import { rmSync } from 'node:fs';
import type { Card } from '../../device/board/card.ts';
import { FrameFlag } from '../../device/chip/frame.ts';
import { EventLoop } from '../../host/loop.ts';
import { processorTime } from '../../host/processor-time.ts';
import { CABLE_DROP_REASONS, Cable, type CableDropReason, type CardEnd } from '../net/cable.ts';
import { describeImpairment } from '../net/impairment.ts';
import { BufferWatch } from '../../observe/rules/buffer-watch.ts';
import { Findings, describeFinding, findingOf } from '../../observe/rules/rules.ts';
import { watchProbe, type Probe } from '../../observe/views/probe.ts';
import type { DmaBus, InterruptLine, Peek } from '../../device/pci/function.ts';
import type { Progress } from '../../host/progress.ts';
import { MODES } from '../../device/timing/modes.ts';
import { TimedCard } from '../../device/timing/timed-card.ts';
import { VfioServer } from '../vfio/server.ts';
import { openBackend } from './backends.ts';
import { CardClock } from './card-clock.ts';
import { keepEeprom } from './eeprom-file.ts';
import { asUsage } from '../../host/errors.ts';
import type { Log } from './log.ts';
import type { Recording } from './recordings.ts';
import type { Settings } from './settings.ts';
import { checkState, loadState, saveState, type AdapterState } from './state.ts';

/** The log shows this many findings of each rule. The rest are counted. */
const LOGGED_FINDINGS = 3;
/** In lockstep nothing may depend on the host's clock. */
const LOCKSTEP_EPOCH = Date.UTC(2020, 0, 1) * 1000;

/** Adds something that lives as long as the card, and returns the way to end it. */
export type Attachment = (adapter: Adapter) => Promise<() => unknown>;

/** A card put together: served on a socket, cabled to a backend, and watched. */
export class Adapter {
  readonly loop = new EventLoop();
  /** What the card and its cable go by. */
  readonly clock: CardClock;
  /** The Unix time of the card's time 0, in microseconds. A restore moves it. */
  epoch: number;
  readonly server: VfioServer<TimedCard>;
  /** Inputs go to `timed`. `card` is for looking and listening. */
  readonly timed: TimedCard;
  readonly card: Card;
  readonly cable: Cable;
  readonly findings: Findings;
  readonly probe: Probe;
  cableDrops = Object.fromEntries(CABLE_DROP_REASONS.map((reason) => [reason, 0])) as Record<
    CableDropReason,
    number
  >;
  /** Why each recording that has stopped did so. */
  readonly failures: string[] = [];
  /** One has stopped that its reader still wanted. */
  lostRecording = false;
  readonly peek: Peek = (address, into, length) => this.server.memory.peek(address, into, length);
  partner: number;
  /** The run may yet fail to start, and must then leave no new file behind. */
  private holdsFiles: boolean;
  private readonly recordings: Recording[] = [];
  private readonly closers: (() => unknown)[] = [];

  private constructor(
    readonly settings: Settings,
    private readonly log: Log,
  ) {
    const { loop } = this;
    const clock = (this.clock = new CardClock(settings.clock ?? loop));
    this.epoch = this.presentEpoch();
    const makeCard = (bus: DmaBus, line: InterruptLine): TimedCard =>
      new TimedCard(settings.card, MODES[settings.mode], {
        bus,
        line,
        now: () => clock.now(),
        peek: this.peek,
        alarm: (ring) => clock.alarm(ring),
        processorTime: () => (settings.clock ? clock.now() : processorTime(this.server.clientPid)),
        transmit: ({ bytes, length, flags }) =>
          this.cable.transmit(bytes, length, (flags & FrameFlag.BAD_CRC) !== 0),
        resume: () => this.cable.resume(),
        lockstep: settings.clock !== undefined,
      });
    this.server = new VfioServer(loop, log, makeCard, clock);
    this.server.line.onAction = (action) => this.card.context.events.line?.({ action }, clock.now());
    this.server.beforeAccess = settings.clock?.access;
    this.timed = this.server.device;
    this.card = this.timed.card;
    this.cable = new Cable(clock, this.cardEnd());
    this.partner = settings.partner;
    this.holdsFiles = settings.holdFiles ?? false;
    this.findings = new Findings(settings.rules);
    this.probe = watchProbe(this.card);
    this.closers.push(
      () => loop.close(),
      () => this.cable.close(),
    );
  }

  static async start(
    settings: Settings,
    socket: string,
    log: Log,
    progress: Progress,
    attach?: Attachment,
  ): Promise<Adapter> {
    const adapter = new Adapter(settings, log);
    try {
      await adapter.open(socket, progress, attach);
      return adapter;
    } catch (error) {
      await adapter.close();
      throw error;
    }
  }

  setPartner(partner: number): void {
    this.partner = partner;
    if (this.cable.linkUp) this.timed.plug(partner);
  }

  /**
   * Keeps the card from guest memory and from the interrupt line until `unpause`, so that memory can be saved or
   * loaded to match it. Registers still answer, and frames wait on the cable.
   */
  pause(): void {
    this.clock.setPaused(true);
    this.server.setPaused(true);
    this.cable.stop();
  }

  unpause(): void {
    this.clock.setPaused(false);
    this.server.setPaused(false);
    this.cable.start();
  }

  save(): AdapterState {
    return saveState(this);
  }

  /**
   * Goes on from a saved state, and from its time. Call it once the new QEMU has reset the card and loaded the guest's
   * memory. Recordings begin again here. A state that does not fit throws a StateError, and changes nothing.
   */
  restore(state: unknown): void {
    const { time } = checkState(this, state);
    this.clock.jumpTo(time);
    this.epoch = this.presentEpoch();
    for (const recording of this.recordings) recording.restart();
    this.server.forgetPast();
    loadState(this, state);
  }

  /** The run is sure to start, so its recordings may replace earlier ones. */
  releaseFiles(): void {
    this.holdsFiles = false;
    for (const recording of this.recordings) recording.release();
  }

  async close(): Promise<void> {
    // Every closer starts at once, so that the loop never runs with half of the card gone.
    await Promise.all(
      this.closers
        .splice(0)
        .reverse()
        .map((close) => close()),
    );
  }

  /** Files come last, so that a busy port or socket leaves an earlier recording as it was. */
  private async open(socket: string, progress: Progress, attach?: Attachment): Promise<void> {
    const { settings, loop, log, card, cable, server, closers } = this;
    const { eeprom, pcap, trace } = settings;
    const recordings = (pcap ?? trace) === undefined ? undefined : await import('./recordings.ts');
    const clock = settings.clock && this.clock;
    cable.backend = await openBackend({ loop, clock, log, port: cable }, settings.netdev, progress);
    if (attach) closers.push(await attach(this));

    // Nothing waits from here on, so the trace has the card's very first input.
    asUsage('--socket', () => server.listen(socket));
    closers.push(() => server.close());
    if (eeprom && !eeprom.image) closers.push(() => this.holdsFiles && rmSync(eeprom.path, { force: true }));
    if (eeprom !== undefined) closers.push(asUsage('--eeprom', () => keepEeprom(card, eeprom, log)));
    for (const kind of ['pcap', 'trace'] as const) {
      const path = settings[kind];
      if (path === undefined || !recordings) continue;
      const recording = asUsage(`--${kind}`, () => recordings.startRecording(this, kind, path, log));
      this.recordings.push(recording);
      closers.push(() => recording.finish());
    }
    this.watchRules();
    cable.start();
  }

  private presentEpoch(): number {
    return this.settings.clock ? LOCKSTEP_EPOCH : Date.now() * 1000 - this.clock.now();
  }

  private watchRules(): void {
    const { card, findings, log } = this;
    if (findings.rules.has('buffer-changed')) new BufferWatch(card, this.peek);
    card.context.stream.subscribe(['finding'], (event) => {
      const count = findings.add(event);
      if (count === 0 || count > LOGGED_FINDINGS) return;
      log.warn(
        describeFinding(findingOf(event)) +
          (count === LOGGED_FINDINGS ? '. Further cases are only counted' : ''),
      );
    });
    card.context.stream.subscribe(['link'], ({ speed }) =>
      log.debug(speed > 0 ? `link up at ${speed} Mbit/s` : 'link down'),
    );
  }

  private cardEnd(): CardEnd {
    const { card, timed, clock } = this;
    return {
      offer: (frame) => timed.offer(frame),
      setLink: (up) => timed.plug(up ? this.partner : 0),
      setCongested: (congested) => timed.setCongested(congested),
      impaired: (impairment) =>
        card.context.events.impairment?.({ settings: describeImpairment(impairment) }, clock.now()),
      dropped: (direction, reason, bytes, length) => {
        this.cableDrops[reason]++;
        const number = card.context.stream.nextFrame++;
        card.context.events.cableDrop?.(
          { number, direction, data: bytes.subarray(0, length), reason },
          clock.now(),
        );
      },
    };
  }
}
