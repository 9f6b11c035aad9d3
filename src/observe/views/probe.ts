import type { Card } from '../../device/board/card.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { DIO, NetCmd } from '../../device/chip/registers.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import { Decoder, movesPins } from './decode.ts';
import { describe } from './describe.ts';

const STAGES = [
  'reading config space',
  "the chip's registers",
  'reading the EEPROM',
  'talking to the PHYs',
  'taking the MAC out of reset',
];

/** How far a driver has got that has not started the card. That breaks no rule, so it is only a hint. */
export class Probe {
  started = false;
  private stage = -1;
  private lastRead?: CardEvent;

  constructor(
    private readonly decoder: Decoder,
    private readonly isRunning: () => boolean,
  ) {}

  get hint(): string | undefined {
    if (this.started || !this.lastRead) return undefined;
    const last = describe(this.lastRead, this.decoder).text;
    return `No driver has started the card. The guest got as far as ${STAGES[this.stage]}, and its last read was: ${last}`;
  }

  /** Reading the EEPROM of a card that stands still begins a new probe, as after a boot ROM. */
  observe(event: CardEvent): void {
    if (event.type === 'reset' || (event.type === 'eeprom' && this.started && !this.isRunning())) {
      this.started = false;
      this.stage = -1;
      this.lastRead = undefined;
    }
    this.started ||= event.type === 'go' || event.type === 'restore';
    if (this.started || !(event.type === 'access' || event.type === 'eeprom' || event.type === 'mii')) return;
    this.stage = Math.max(this.stage, this.stageOf(event));
    if (!event.write && !(event.type === 'access' && movesPins(event))) this.lastRead = event;
  }

  private stageOf(event: CardEvent<'access' | 'eeprom' | 'mii'>): number {
    if (event.type !== 'access') return event.type === 'eeprom' ? 2 : 3;
    if (event.region === CONFIG_REGION) return 0;
    const [first] = event.write && !movesPins(event) ? this.decoder.touches(event) : [];
    return first?.register === DIO.NetCmd && first.value & NetCmd.NRESET ? 4 : 1;
  }
}

/** Follows a running card. Once that has started, its accesses are no longer heard, and so cost nothing. */
export function watchProbe({ spec, gauges, context: { stream } }: Card): Probe {
  const probe = new Probe(new Decoder(spec.board), () => gauges.rxList !== undefined);
  const listen = (): (() => void) => stream.subscribe(['access', 'mii', 'go'], observe);
  let stop: (() => void) | undefined = listen();
  function observe(event: CardEvent): void {
    probe.observe(event);
    if (probe.started) stop = void stop?.();
    else stop ??= listen();
  }
  stream.subscribe(['reset', 'restore', 'eeprom'], observe);
  return probe;
}
