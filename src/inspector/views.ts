import type { MachineStatus } from '../server/control/machine.ts';
import type { CardStatus, Status } from '../server/control/status.ts';
import type { ChainView } from '../observe/views/chains.ts';
import type { Line } from '../observe/views/describe.ts';
import type { Packet } from '../observe/capture/packet.ts';
import type { RegisterGroup } from '../observe/views/registers.ts';
import type { Finding } from '../observe/rules/rules.ts';

// What the server sends to the page. Times are in microseconds of the card's time.

export interface LineView extends Line {
  id: number;
  time: number;
  /** The driver's code that made it, where that is known. */
  code?: string;
}

export interface StoryView {
  /** Each has the id of its row in the Timeline, or of the next row if it has none. */
  steps: LineView[];
  remarks: string[];
}

export interface FrameView extends Packet {
  id: number;
  /** As in a capture or a trace. */
  number: number;
  time: number;
  direction: 'rx' | 'tx';
  drop?: string;
  length: number;
  /** In base64; at most the first 2048 bytes. */
  data: string;
  /** What stands before and after `data` in a pcapng file, in base64. */
  pcapng: [head: string, tail: string];
}

/** Seconds; Mbit/s each way; interrupts a second. */
export type Sample = [time: number, tx: number, rx: number, interrupts: number];

export type Table = 'lines' | 'frames';

/** The rows that are kept have the ids from `first` up to `count`, which is the number of all there were. */
export type Kept = Record<Table, { first: number; count: number }>;

export interface RecordingView {
  name: string;
  start: number;
  /** The time of the last event. */
  duration: number;
  problem?: string;
  note?: string;
  /** What has happened to the file since it was read. Unless it has only grown, no other time can be shown. */
  file?: 'grown' | 'replaced' | 'removed' | 'pipe';
  /** Findings still to come, each with the time by which the events around it have passed. */
  laterFindings: (Finding & { until: number })[];
}

export interface MachineView extends MachineStatus {
  /** The names in the folder of `--images`. */
  images: string[];
  maxUploadMiB: number;
  maxTyped: number;
}

export interface Update {
  time: number;
  title: string;
  status: CardStatus;
  /** One of these two is there. */
  live?: Pick<Status, 'connected' | 'requests' | 'cable' | 'failures' | 'unansweredMs'> & {
    faultNames: Record<string, string>;
  };
  recording?: RecordingView;
  /** What the cable has dropped, and its faults as in "loss 0.1, delay 100". */
  cable: { drops: Record<string, number>; faults: string; partner?: string };
  samples: Sample[];
  registers: RegisterGroup[];
  chains: ChainView[];
  findings: Finding[];
  hint?: string;
  kept: Kept;
  /** The newest of those that are kept. */
  lines: LineView[];
  frames: FrameView[];
  /** In base64. */
  pcapngHeader: string;
}

/** What one browser tab looks at. It sends this at each change, and again when it is ready for another update. */
export interface Query {
  /** Goes up at each change. */
  serial: number;
  /** Counted from 0. */
  card: number;
  /** The table that must be whole, however busy the card is. */
  table?: Table | 'both';
  /** The source that `time`, `rule` and `frame` were chosen in. They mean nothing in another. */
  id?: string;
  time?: number;
  rule?: string;
  frame?: number;
}

/** An answer on the WebSocket `tab`. Its tables have only the rows that the tab lacks. */
export interface TabUpdate extends Update {
  /** Of the query that it answers. */
  serial: number;
  /** No other card or recording ever has this id. */
  id: string;
  /** All the cards of the machine. */
  cards: { id: string; name: string }[];
  /** The events around a rule's first finding. */
  around: Partial<Record<string, LineView[]>>;
  /** By frame number: of the chosen frame, or with both tables of all. */
  stories: Partial<Record<number, StoryView>>;
  /** Gives the secret of a later run on this port. */
  key: string;
  /** The guest's screen is on the WebSocket `screen`. */
  hasScreen?: true;
  /** Where the Save button writes, if there is one. */
  saveFolder?: string;
  machine?: MachineView;
  /** Why this is the last update. */
  ending?: string;
  /** What the user may want to run next. */
  command?: string;
  /** Whether that is anything but a normal end. */
  failed?: boolean;
}
