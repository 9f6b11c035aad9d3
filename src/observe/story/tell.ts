import type { Code } from '../../device/chip/events.ts';
import { LIST, listName } from '../../device/chip/list.ts';
import { hex } from '../../device/pci/registers.ts';
import { printable } from '../capture/packet.ts';
import { dropOf, type FrameEvent } from '../capture/pcapng.ts';
import { ackIn, type Decoder } from '../views/decode.ts';
import { describe, madeByCode, type Kind } from '../views/describe.ts';
import type { Step, Story } from './story.ts';

const WHY = new Map([
  ['in-reset', "the MAC is in reset, since NetCmd's NRESET is clear"],
  ['no-link', 'the PHY has no link, or is isolated or looped back'],
  ['rx-stopped', 'the driver has stopped the Rx channel'],
  ['address-filter', 'no address register, hash bit or mode of NetCmd takes its destination'],
  ['runt', 'it is too short'],
  ['crc-error', 'its CRC is wrong'],
  ['code-error', 'it has a code error'],
  ['over-max-rx', 'it is longer than MaxRx'],
  ['overrun', 'the Rx FIFO has no room for it'],
  ['flushed', 'a Stop, a reset or an adapter check has emptied the FIFO'],
  ['underrun', 'the Tx FIFO ran empty while it was sent'],
  ['excessive-collisions', 'it collided 16 times'],
  ['late-collision', 'it collided late'],
  ['loss', 'the cable was told to lose frames'],
  ['corrupted', 'the cable was told to damage frames, and passes on a damaged copy'],
  ['queue-full', "the cable's queue is full"],
  ['bad-frame', 'it is damaged, or too short for a header'],
  ['unplugged', 'the cable is out, or the network is down'],
  ['ignored', 'the network has no use for it'],
]);

export interface StoryLine {
  time: number;
  /** What was given to `Stories.observe` with its event. */
  mark: number;
  kind: Kind;
  text: string;
  code?: Code;
}

export interface Telling {
  /** The frame, as `trace show` has it. */
  title: string;
  lines: StoryLine[];
  /** Sentences about what is no step: why it was dropped, and what did not happen. */
  remarks: string[];
}

function frameText(event: FrameEvent, { frames, echoOf }: Story): string {
  const drop = dropOf(event);
  const name = frames.length > 1 ? `, as frame ${event.number}` : '';
  if (drop) return `the ${event.type === 'frame' ? 'card' : 'cable'} drops it${name}: ${drop}`;
  if (event.direction === 'tx') return `the card sends it${name}`;
  return `it is the driver's${echoOf === undefined ? '' : `, as a copy of frame ${echoOf}, which the card sent`}`;
}

function stepText(step: Step, story: Story, decoder: Decoder): { kind: Kind; text: string } {
  const { event } = step;
  if (event.type === 'frame' || event.type === 'cableDrop')
    return { kind: 'frame', text: frameText(event, story) };
  if (event.type === 'arrival') {
    const refused = ['in-reset', 'no-link', 'rx-stopped', 'runt', 'address-filter'];
    const passed = !refused.includes(dropOf(story.frames[0].event) ?? '');
    return { kind: 'frame', text: `it comes off the wire${passed ? ', and passes the address filter' : ''}` };
  }
  if (event.type === 'dma') {
    const { channel, purpose, write, address, length } = event;
    const outcome = event.result === 'abort' ? ': master abort' : '';
    if (purpose === 'list')
      return { kind: 'list', text: `the card fetches ${listName(channel, address)}${outcome}` };
    if (purpose === 'status')
      return {
        kind: 'list',
        text: `the card completes ${listName(channel, address - LIST.CSTAT.offset)}${outcome}`,
      };
    return {
      kind: 'dma',
      text: `${length} bytes ${write ? 'go to' : 'come from'} the buffer at ${hex(address)}${outcome}`,
    };
  }
  const { kind, text } = describe(event, decoder);
  if (step === story.otherIrq && !story.irq)
    return { kind, text: `${text}; the frame has no interrupt of its own` };
  if (!madeByCode(event) || step === story.read || step === story.last) return { kind, text };
  return {
    kind,
    text: `${story.steps.includes(step) ? 'the driver starts its chain' : "the driver's last act"}: ${text}`,
  };
}

function remarksOf({ frames, receiver, steps, waiting, ended, last, irq, otherIrq }: Story): string[] {
  const { event } = frames[frames.length - 1];
  const why = WHY.get(dropOf(event) ?? '');
  const listed = steps.some((step) => step.event.type === 'dma' && step.event.purpose === 'status');
  const acked = last?.event.type === 'access' && ackIn(last.event) !== undefined;
  return [
    why && `It was dropped because ${why}.`,
    receiver &&
      `The Rx channel had ${receiver.running ? 'a' : 'no'} list, and ${receiver.unacked} received frames waited for an Ack.`,
    listed && !irq && !otherIrq && `No interrupt ${waiting ? 'has ' : ''}told of it.`,
    listed && !acked && (ended ? 'Its list was never acknowledged.' : 'Its list is not acknowledged yet.'),
    !listed && !dropOf(frames[0].event) && 'Its story began before the machine was saved.',
  ].filter((remark) => typeof remark === 'string');
}

/** A story in words. The bytes of its frame must have been kept. */
export function tell(story: Story, decoder: Decoder): Telling {
  return {
    title: describe(story.frames[story.frames.length - 1].event, decoder).text,
    lines: story.allSteps.map((step) => {
      const { kind, text } = stepText(step, story, decoder);
      return { time: step.event.time, mark: step.mark, kind, text: printable(text), code: step.code };
    }),
    remarks: remarksOf(story),
  };
}
