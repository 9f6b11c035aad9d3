import diffSequences from '@jest/diff-sequences';
import type { CardEvent } from '../../device/chip/events.ts';
import { CHANNEL_NAMES } from '../../device/chip/list.ts';
import { DIO, HOST } from '../../device/chip/registers.ts';
import { hex, type Register } from '../../device/pci/registers.ts';
import { Decoder, type Touch } from '../views/decode.ts';
import { checkName, commandActs, describeMii, describeTouch } from '../views/describe.ts';
import { fetchedList, withFetchedLists } from './fetched-lists.ts';
import { printable } from '../capture/packet.ts';
import type { TraceReader } from './reader.ts';

/** Its types describe the CommonJS build, in which the function lies one level down. */
const diffSequence = diffSequences as unknown as typeof diffSequences.default;

/** Of steps, and of habits. */
export const MAX_ACTS = 10_000;
/** What is written to these follows the traffic, so only the habit of using them is compared. */
const RUNNING: readonly (Register | undefined)[] = [
  HOST.CH_PARM,
  HOST.HOST_INT,
  HOST.DIO_ADR,
  DIO.NetSio,
  DIO.NetSts,
  DIO.LEDreg,
];
const RUNNING_COMMANDS = /^(Ack|GO|Ints_)/;

/** What a driver did, with time, addresses and amounts of traffic taken out. */
export class Behaviour {
  /** Writes that set the card up, in order. */
  readonly steps: string[] = [];
  /** Everything else that it did at least once. */
  readonly habits = new Set<string>();
  private readonly decoder: Decoder;

  constructor(trace: TraceReader) {
    this.decoder = new Decoder(trace.header.board);
    for (const event of withFetchedLists(trace.events())) this.observe(event);
  }

  private observe(event: CardEvent): void {
    if (event.type === 'access') {
      for (const touch of this.decoder.touches(event)) this.access(touch, event.write);
    } else if (event.type === 'mii') {
      if (event.write) this.step(describeMii(event, this.decoder));
      else this.habit(describeMii(event, this.decoder).replace(/( =|:).*/, ''));
    } else if (event.type === 'eeprom') {
      if (event.write) this.step(`EEPROM write ${hex(event.address, 2)} = ${hex(event.value, 2)}`);
      else this.habit(`EEPROM read ${hex(event.address, 2)}`);
    } else if (event.type === 'dma') {
      const fragments = fetchedList(event)?.fragments();
      if (fragments)
        this.habit(
          `${CHANNEL_NAMES[event.channel]} lists with ${fragments > 1 ? 'several buffers' : 'one buffer'}`,
        );
    } else if (event.type === 'check') this.step(`adapter check ${checkName(event.word)}`);
    else if (event.type === 'finding') this.habit(`breaks ${event.rule}`);
  }

  private access(touch: Touch, write: boolean): void {
    const prefix = `${write ? 'write' : 'read'} ${touch.space === 'config' ? 'config ' : ''}`;
    if (touch.space === 'sram') this.habit(`${prefix}SRAM`);
    else if (!write || RUNNING.includes(touch.register))
      this.habit(`${prefix}${touch.name}, ${8 * touch.width} bits`);
    else if (touch.register !== HOST.HOST_CMD) this.step(prefix + describeTouch(touch, write));
    else
      for (const { act } of commandActs(touch.placed))
        this[RUNNING_COMMANDS.test(act) ? 'habit' : 'step'](act);
  }

  private step(text: string): void {
    if (this.steps.length < MAX_ACTS && this.steps.at(-1) !== text) this.steps.push(text);
  }

  private habit(text: string): void {
    if (this.habits.size < MAX_ACTS) this.habits.add(printable(text));
  }
}

/** `-` is in the first alone, `+` in the second. A step has its number in the trace that it comes from. */
export interface Change {
  sign: '-' | '+';
  step?: number;
  text: string;
}

type Steps = Pick<Behaviour, 'steps' | 'habits'>;

export function compareBehaviour(first: Steps, second: Steps): Change[] {
  const changes: Change[] = [];
  const steps = { '-': first.steps, '+': second.steps };
  const position = { '-': 0, '+': 0 };
  const pass = (sign: Change['sign'], end: number, common: number): void => {
    for (let i = position[sign]; i < end; i++) changes.push({ sign, step: i + 1, text: steps[sign][i] });
    position[sign] = end + common;
  };
  const passBoth = (common: number, firstAt: number, secondAt: number): void => {
    pass('-', firstAt, common);
    pass('+', secondAt, common);
  };
  // Unlike traces take a hundred million comparisons, so those are of numbers.
  const codes = new Map([...first.steps, ...second.steps].map((text, i) => [text, i]));
  const [one, other] = [first, second].map((trace) =>
    Int32Array.from(trace.steps, (text) => codes.get(text) ?? 0),
  );
  diffSequence(one.length, other.length, (i, j) => one[i] === other[j], passBoth);
  passBoth(0, one.length, other.length);
  const alone = (sign: Change['sign'], own: Steps, theirs: Steps): Change[] =>
    [...own.habits].filter((text) => !theirs.habits.has(text)).map((text) => ({ sign, text }));
  return [...changes, ...alone('-', first, second), ...alone('+', second, first)];
}
