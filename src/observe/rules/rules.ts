import type { CardEvent, RuleId } from '../../device/chip/events.ts';
import { count, fields, mapOf, text, type Fields } from '../../device/pci/state.ts';

/** `section` is in TI's ThunderLAN Programmer's Guide, SPWU013A. */
// prettier-ignore
export const RULES: Readonly<Record<RuleId, { title: string; section: string; hardware: string }>> = {
  'go-while-running': { title: 'GO on a running channel', section: 'A.2.1', hardware: 'the result is not documented; the model ignores the command' },
  'no-such-channel': { title: 'A command for a channel that does not exist', section: 'A.2.1', hardware: 'no channel acts on it' },
  'dio-before-go': { title: 'DIO access between CH_PARM and GO', section: 'A.2.2', hardware: 'the two share a latch, so the channel may start at a wrong address' },
  'dio-address-moved': { title: 'DIO_DATA used after another context has moved DIO_ADR (seen only in lockstep)', section: 'A.2.4', hardware: 'the wrong register is read or written' },
  'too-many-acks': { title: 'More acknowledged than was pending', section: '4.4.8', hardware: 'adapter check 6' },
  'too-few-acks': { title: 'Frames pile up unacknowledged', section: '4.4.8', hardware: 'adapter check 7' },
  'threshold-selectors': { title: 'Ld_Thr with EOC, RT or Nes set', section: 'A.2.1', hardware: 'the threshold is not loaded' },
  'reserved-bits': { title: 'Reserved HOST_CMD bits set', section: 'A.2.1', hardware: 'they are ignored, so the driver did not get what it meant' },
  'command-after-check': { title: 'GO after an adapter check', section: '4.4.8', hardware: 'nothing moves until Ad_Rst' },
  'interrupt-ignored': { title: 'An interrupt is never serviced', section: '4.3', hardware: 'the pin stays up, which blocks or storms a shared line' },
  'interrupt-storm': { title: 'An interrupt is served again and again, and never cleared', section: '4.3', hardware: 'the machine does nothing else' },
  'misaligned-list': { title: 'A list is not on an 8-byte boundary', section: '5.4', hardware: 'the low three bits are dropped, so other bytes are taken for the list' },
  'size-mismatch': { title: 'A Tx size is not the sum of its counts', section: '5.5', hardware: 'adapter check 5' },
  'unpadded-frame': { title: 'A frame of under 60 bytes', section: '6.2.2', hardware: 'it goes out as a runt, which switches and receivers discard' },
  'oversize-frame': { title: 'An Ethernet frame of over 1518 bytes', section: '6.1.2', hardware: 'it goes out as a giant, which switches and receivers discard' },
  'rx-buffer-too-small': { title: 'A frame does not fit its Rx list', section: 'A.3.14', hardware: 'an adapter check; MaxRx must not exceed the buffers' },
  'rx-list-overwritten': { title: 'An Rx list is reused before its frame was taken', section: '5.4', hardware: 'there is no ownership bit, so an unread frame is overwritten' },
  'buffer-changed': { title: 'A list or buffer changed while the chip owned it', section: '5.1', hardware: 'it uses the old bytes, the new or a mixture' },
  'null-address': { title: 'DMA at address 0', section: '5.4', hardware: 'it reads or overwrites the bottom of memory' },
  'dma-outside-ram': { title: 'DMA outside mapped memory', section: '4.4.8', hardware: 'a master abort, and adapter check 3' },
  'master-disabled': { title: 'GO with bus mastering off', section: 'A.1.4', hardware: 'the channel stalls until it is turned on' },
  'decode-disabled': { title: 'A BAR is used with its decoding off', section: '3.1.4', hardware: 'reads give all ones and writes are lost' },
  'setup-out-of-reset': { title: 'NetConfig, BSIZEreg or INTDIS written out of reset', section: 'A.3.5', hardware: 'the write is ignored' },
  'mii-no-preamble': { title: 'A management frame without the preamble that its PHY needs', section: '2.5', hardware: 'the PHY is out of step and does not answer' },
  'mii-in-reset': { title: 'A management frame with NMRST clear', section: 'A.3.2', hardware: 'a PHY on the reset pin does not answer; the model does' },
  'mii-with-minten': { title: 'A management frame with MINTEN set', section: '2.5', hardware: "the PHY's data is taken for an interrupt" },
  'phy-contention': { title: 'Two PHYs drive the MII', section: '7.4', hardware: 'their outputs fight, and frames are garbled' },
  'duplex-mismatch': { title: "The MAC's duplex is not the link's", section: 'A.3.1', hardware: 'collisions and lost frames under load' },
  'address-locked': { title: 'A frame is for an address register that is locked', section: 'A.3.8', hardware: 'it is dropped; a reset or a write to the first byte locks a register, and only a write to the last unlocks it' },
  'hash-byte-order': { title: 'A group passes only on a hash of the wrong byte order', section: 'A.3.9', hardware: 'the frame is dropped; only --hash lenient lets it in' },
};

export const RULE_IDS = Object.keys(RULES) as RuleId[];

/** Applies a list such as `all,no-dio-before-go` or `none,unpadded-frame` to a starting set. */
export function selectRules(list: string | undefined, start: readonly RuleId[] = RULE_IDS): Set<RuleId> {
  const selected = new Set(start);
  for (const word of list?.split(',').map((part) => part.trim()) ?? []) {
    const on = RULE_IDS.filter((id) => word === id || word === 'all');
    const off = RULE_IDS.filter((id) => word === `no-${id}` || word === 'none');
    if (on.length + off.length === 0) {
      throw new Error(
        `there is no rule ${JSON.stringify(word)}; use all, none, or these with or without no-: ${RULE_IDS.join(', ')}`,
      );
    }
    on.forEach((id) => selected.add(id));
    off.forEach((id) => selected.delete(id));
  }
  return selected;
}

/** A rule that a driver broke: the first case, and how many there were. */
export interface Finding {
  id: RuleId;
  title: string;
  /** The register or list. */
  subject: string;
  detail: string;
  /** Of the Programmer's Guide. */
  section: string;
  /** What real hardware would do. */
  hardware: string;
  /** In microseconds since the card was made. */
  time: number;
  count: number;
}

const FINDING = fields({
  id: text,
  title: text,
  subject: text,
  detail: text,
  section: text,
  hardware: text,
  time: count,
  count,
});

export function findingOf({ rule, subject, detail, time }: CardEvent<'finding'>): Finding {
  const known = Object.hasOwn(RULES, rule)
    ? RULES[rule]
    : { title: rule, section: '?', hardware: 'see a later release' };
  return { id: rule, ...known, subject, detail, time, count: 1 };
}

export function describeFinding({ id, subject, detail, section, hardware }: Finding): string {
  return `${id}: ${subject}: ${detail}. On hardware: ${hardware} (guide ${section})`;
}

/** One entry for each rule, so it stays small whatever a guest does. */
export class Findings {
  static readonly SAVED: Fields = { byRule: mapOf(text, FINDING, RULE_IDS.length) };
  private readonly byRule = new Map<RuleId, Finding>();

  constructor(readonly rules: ReadonlySet<RuleId>) {}

  get all(): Finding[] {
    return [...this.byRule.values()].map((finding) => ({ ...finding }));
  }

  /** Returns how often the rule has now been broken, or 0 if it is turned off. */
  add(event: CardEvent<'finding'>): number {
    if (!this.rules.has(event.rule)) return 0;
    const known = this.byRule.get(event.rule);
    if (known) return ++known.count;
    this.byRule.set(event.rule, findingOf(event));
    return 1;
  }
}
