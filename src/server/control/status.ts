import { pciId } from '../../device/board/catalogue.ts';
import { storedMac } from '../../device/board/eeprom-image.ts';
import { describePartner } from '../../device/board/negotiation.ts';
import type { Snapshot } from '../../device/board/snapshot.ts';
import type { Counters } from '../../device/chip/context.ts';
import { DIO, Led } from '../../device/chip/registers.ts';
import type { CableDropReason } from '../net/cable.ts';
import type { Impairment } from '../net/impairment.ts';
import { describeForward } from '../net/user-options.ts';
import { UserBackend } from '../net/user.ts';
import type { Finding } from '../../observe/rules/rules.ts';
import type { Mode } from '../../device/timing/modes.ts';
import type { Adapter } from '../adapter/adapter.ts';
import type { MachineStatus } from './machine.ts';

const UNANSWERED_US = 1_000_000;

/** What a card can say of itself, running or replayed. */
export interface CardStatus {
  board: string;
  pciId: string;
  mac: string;
  mode: Mode;
  /** `speed` is in Mbit/s; 0 with no link. */
  link: { speed: number; fullDuplex: boolean };
  leds: { link: boolean; activity: boolean };
  counters: Counters;
  /** The faults in force, each with its number. */
  faults: Record<string, number>;
}

export interface Status extends CardStatus {
  /** Whether a QEMU is attached. */
  connected: boolean;
  /** vfio-user requests answered, each a round trip. */
  requests: number;
  /** How long the guest has left a raised line without any access to the card. Given from a second on. */
  unansweredMs?: number;
  cable: Impairment & {
    plugged: boolean;
    partner: string;
    backend: string;
    backendUp: boolean;
    queued: number;
    drops: Record<CableDropReason, number>;
  };
  forwards: string[];
  findings: Finding[];
  /** How far a driver has got that has probed the card and not started it. */
  hint?: string;
  /** Recordings that have stopped, with the reason. */
  failures: string[];
  /** Its power and drives, which `ctl status` gives under `run`. */
  machine?: MachineStatus;
}

export function cardStatus({ board, eeprom, link, dio, counters, faults }: Snapshot, mode: Mode): CardStatus {
  const leds = dio[DIO.LEDreg.offset];
  return {
    board: board.name,
    pciId: pciId(board),
    mac: storedMac(board, eeprom),
    mode,
    link,
    leds: { link: (leds & Led.Link) !== 0, activity: (leds & Led.Activity) !== 0 },
    counters,
    faults,
  };
}

export function statusOf(adapter: Adapter): Status {
  const { server, cable } = adapter;
  const { plugged, backendUp, queued, backend } = cable;
  const waited = adapter.clock.now() - (server.line.signalledAt ?? Infinity);
  return {
    ...cardStatus(adapter.card.snapshot(), adapter.settings.mode),
    connected: server.connected,
    requests: server.requests,
    unansweredMs: waited >= UNANSWERED_US ? Math.floor(waited / 1000) : undefined,
    cable: {
      plugged,
      partner: describePartner(adapter.partner),
      backend: adapter.settings.netdev.type,
      backendUp,
      queued,
      drops: { ...adapter.cableDrops },
      ...cable.impairment,
    },
    forwards: backend instanceof UserBackend ? backend.forwards.map(describeForward) : [],
    findings: adapter.findings.all,
    hint: adapter.probe.hint,
    failures: [...adapter.failures],
  };
}
