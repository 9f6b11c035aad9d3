import { createHash } from 'node:crypto';
import type { Card } from '../../device/board/card.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { CHANNEL_NAMES, RX } from '../../device/chip/list.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import type { BlockLog, Site } from '../../vm/lockstep/block-log.ts';
import type { Lockstep } from '../../vm/lockstep/lockstep.ts';
import type { Topic } from '../api/failure.ts';
import type { Place } from '../report/types.ts';
import type { Symbols } from './symbols.ts';
import { topicOf } from './topics.ts';

/** An access to the card. */
export interface Access {
  /** The instruction that made it, and then its callers. Empty unless its turn was logged. */
  sites: Site[];
  /** How often the guest had stopped by then. */
  stops: number;
}

/** Numbers this long may be addresses, which change when a driver loads elsewhere. */
const ADDRESS = /-?0x\w{3,}/g;

/**
 * Which code makes each access to the card, in any guest. That needs QEMU's log, which is too slow to be on all the
 * time. So a first run notes the turns in which accesses come, and a second, being the same, logs only those.
 */
export class AccessCode {
  /** The turns in which the guest has reached the card. */
  readonly turns = new Set<number>();
  latest?: Access;
  /** The firmware and the system reach config space too, so only the registers show the driver. */
  private latestOfRegister?: Access;
  private readonly byTopic = new Map<Topic, Access>();
  private readonly byChannel: Access[] = [];
  private recording?: Access[];
  private told = '';

  constructor(
    private readonly card: Card,
    readonly lockstep: Lockstep,
    private readonly log: BlockLog,
    readonly symbols: Symbols | undefined,
    /** The `turns` of an earlier run. */
    logged?: ReadonlySet<number>,
  ) {
    const isLogged = (): boolean => this.recording !== undefined || logged?.has(lockstep.stops) === true;
    lockstep.observe({
      beforeTurn: () => log.turn(lockstep.processor.gdb, isLogged()),
      access: () => this.take(),
    });
    card.context.stream.subscribe(['access', 'go', 'mii', 'eeprom'], (event) => {
      const { latest } = this;
      if (!latest || (event.type === 'access' && event.region === CONFIG_REGION)) return;
      this.latestOfRegister = latest;
      this.turns.add(latest.stops);
      if (event.type === 'go') this.byChannel[event.channel] = latest;
      const topic = event.type !== 'go' ? topicOf(event) : event.channel === RX ? 'start' : 'send';
      if (topic) this.byTopic.set(topic, latest);
    });
  }

  /** The accesses that come during `work`, each with its code. */
  async record(work: () => Promise<unknown>): Promise<Access[]> {
    const accesses = (this.recording = []);
    await work().finally(() => (this.recording = undefined));
    return accesses;
  }

  /** A list is put down to the GO that started its channel. */
  suspectOf({ subject }: CardEvent<'finding'>): Access | undefined {
    return (
      this.byChannel[CHANNEL_NAMES.findIndex((name) => subject.startsWith(`${name} list`))] ?? this.latest
    );
  }

  /** The last access on each of these topics, and then the last of all. */
  suspectsOf(topics: readonly Topic[]): Access[] {
    return [...topics.map((topic) => this.byTopic.get(topic)), this.latestOfRegister].flatMap(
      (access) => access ?? [],
    );
  }

  placeOf({ address, is64Bit, name, code }: Site): Place {
    const { function: symbol, file, line } = this.symbols?.placeOf(address, is64Bit) ?? {};
    if (symbol && file) return { function: symbol, file, line };
    const lines = code.map((instruction) => instruction.join('  '));
    if (symbol) return { function: symbol, code: lines };
    const shape = code.map(([, text]) => text.replace(ADDRESS, '')).join();
    return {
      function: name,
      code: lines,
      digest: createHash('sha1').update(shape).digest('hex').slice(0, 8),
    };
  }

  /** As `function (file:line)`, `function+0x1c` or an address. */
  describe({ address, is64Bit, name }: Site): string {
    const place = this.symbols?.placeOf(address, is64Bit);
    if (!place) return name;
    return place.file
      ? `${place.function} (${place.file}:${place.line})`
      : `${place.function}+0x${place.offset.toString(16)}`;
  }

  private take(): void {
    const { stops } = this.lockstep;
    const sites = this.log.sites();
    this.latest = { sites, stops };
    this.recording?.push(this.latest);
    const key = sites.map(({ address }) => address).join();
    if (key === this.told) return;
    this.told = key;
    const place = sites.length > 0 ? this.describe(sites[0]) : '';
    const callers = sites
      .slice(1)
      .map((site) => this.symbols?.placeOf(site.address, site.is64Bit)?.function ?? site.name);
    this.card.context.events.code?.({ place, callers }, this.lockstep.now());
  }
}
