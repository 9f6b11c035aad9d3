import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { Unpackr } from 'msgpackr';
import { EEPROM_SIZE } from '../../device/board/eeprom-image.ts';
import type { CardEvent, EventType } from '../../device/chip/events.ts';
import { operandsAfter } from '../../device/chip/host-registers.ts';
import { commandIn } from '../views/decode.ts';
import {
  CODE_SLOTS,
  EVENT_FIELDS,
  LENGTH_SIZE,
  MAGIC,
  MAX_RECORD,
  TRACE_VERSION,
  type FieldKind,
  type TraceHeader,
} from './format.ts';
import { migrate } from './migration.ts';

/** The file cannot be opened, is no trace, or is damaged. */
export class TraceError extends Error {}

function fits(value: unknown, kind: FieldKind): boolean {
  if (value === undefined) return kind.endsWith('?');
  if (kind === 'strings') return Array.isArray(value) && value.every((item) => typeof item === 'string');
  if (kind.startsWith('number')) return Number.isSafeInteger(value) && (value as number) >= 0;
  return kind.startsWith('bytes') ? value instanceof Uint8Array : kind.startsWith(typeof value);
}

function isHeader(header: Partial<TraceHeader>): header is TraceHeader {
  const { epoch, board, mode, eeprom, events } = header;
  const parts = typeof epoch === 'number' && typeof board?.name === 'string' && typeof mode === 'string';
  return (
    parts &&
    eeprom?.length === EEPROM_SIZE &&
    Array.isArray(events) &&
    events.every((row) => Array.isArray(row))
  );
}

/** Reads a trace of any size in constant memory. A trace that was cut off reads up to the cut. */
export class TraceReader {
  readonly header: TraceHeader;
  /** The file ends inside a record. Known once all events are read. */
  cut = false;
  onProgress?: (bytesRead: number, size: number) => void;
  private readonly fd: number;
  private readonly size: number;
  private readonly unpacker = new Unpackr({ useRecords: false, copyBuffers: true, structuredClone: false });
  private readonly window = Buffer.allocUnsafeSlow(LENGTH_SIZE + MAX_RECORD);
  private start = 0;
  private end = 0;
  private bytesRead = 0;
  private records = 0;
  private operands = 0;
  /** A trace without frame numbers has a capture that begins with its first frame. */
  private frames = 0;
  /** The bytes of the last arrival, which a frame may leave out. */
  private arrived?: unknown;
  private readonly codes = new Map<unknown, unknown[]>();

  constructor(readonly path: string) {
    try {
      this.fd = openSync(path, 'r');
    } catch (error) {
      throw new TraceError(
        `cannot read ${JSON.stringify(path)} (${(error as NodeJS.ErrnoException).code}); check the path`,
      );
    }
    try {
      const file = fstatSync(this.fd);
      this.size = file.size;
      this.header = this.readHeader(file.isDirectory());
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  /** Can be gone through once, which closes the file. */
  *events(): Generator<CardEvent, void> {
    const layouts = this.header.events.map(([type, ...names]) => {
      const fields = Object.hasOwn(EVENT_FIELDS, type)
        ? Object.entries<FieldKind>(EVENT_FIELDS[type as EventType])
        : undefined;
      return {
        type,
        slotAt: type === 'code' ? names.indexOf('slot') + 2 : undefined,
        fields: fields?.map(([name, kind]) => ({
          name,
          kind,
          at: names.includes(name) ? names.indexOf(name) + 2 : -1,
        })),
      };
    });
    try {
      for (let row; (row = this.next()) !== undefined;) {
        const values = Array.isArray(row) ? (row as unknown[]) : [];
        const layout = typeof values[0] === 'number' ? layouts.at(values[0]) : undefined;
        if (!layout || !fits(values[1], 'number')) throw this.damaged();
        // A later release may add a kind of event without changing the version.
        if (!layout.fields) continue;
        const event: Record<string, unknown> = { type: layout.type, time: values[1] };
        const whole = layout.slotAt ? this.wholeCode(values, layout.slotAt) : values;
        for (const { name, kind, at } of layout.fields) {
          const repeated = layout.type === 'frame' && name === 'data' ? this.arrived : undefined;
          if (!fits((event[name] = whole[at] ?? repeated), kind)) throw this.damaged();
        }
        if (layout.type === 'arrival') this.arrived = event.data;
        if (layout.type === 'frame' || layout.type === 'cableDrop') event.number ??= ++this.frames;
        yield this.withOperands(event as CardEvent);
      }
    } finally {
      closeSync(this.fd);
    }
  }

  /** Its replay may differ through no fault of the file's. */
  get fromEarlierModel(): boolean {
    return this.header.version < TRACE_VERSION;
  }

  damaged(): TraceError {
    return new TraceError(
      `${JSON.stringify(this.path)} is damaged at record ${this.records}; only what comes before can be read`,
    );
  }

  private wholeCode(values: unknown[], slotAt: number): unknown[] {
    if (values.length > slotAt + 1) this.codes.set(values[slotAt], values);
    if (this.codes.size > CODE_SLOTS) throw this.damaged();
    return this.codes.get(values[slotAt]) ?? values;
  }

  private withOperands(event: CardEvent): CardEvent {
    if (event.type === 'reset') this.operands = 0;
    if (event.type !== 'access' || commandIn(event) === undefined) return event;
    event.operands = this.operands;
    this.operands = operandsAfter(commandIn(event) ?? 0);
    return event;
  }

  private readHeader(isFolder: boolean): TraceHeader {
    const name = JSON.stringify(this.path);
    if (isFolder || !this.fill(MAGIC.length) || !this.window.subarray(0, MAGIC.length).equals(MAGIC)) {
      throw new TraceError(`${name} is not a ThunderLAN trace; record one with --trace FILE`);
    }
    this.start = MAGIC.length;
    const header = migrate(this.next() ?? {});
    if (typeof header.version === 'number' && header.version > TRACE_VERSION) {
      throw new TraceError(
        `${name} has format version ${header.version}, and this release reads up to ${TRACE_VERSION}; upgrade thunderlan`,
      );
    }
    if (!isHeader(header)) throw this.damaged();
    return header;
  }

  private next(): unknown {
    this.records++;
    const length = this.fill(LENGTH_SIZE) ? this.window.readUInt32LE(this.start) : 0;
    if (length > MAX_RECORD) throw this.damaged();
    if (!this.fill(LENGTH_SIZE + length)) {
      this.cut = this.end > this.start;
      return undefined;
    }
    this.start += LENGTH_SIZE + length;
    try {
      return (this.unpacker.unpack(this.window.subarray(this.start - length, this.start)) as unknown) ?? [];
    } catch {
      throw this.damaged();
    }
  }

  /** Whether that many unread bytes could be brought into the window. */
  private fill(needed: number): boolean {
    while (this.end - this.start < needed) {
      this.window.copyWithin(0, this.start, this.end);
      this.end -= this.start;
      this.start = 0;
      const count = readSync(this.fd, this.window, this.end, this.window.length - this.end, null);
      if (count === 0) return false;
      this.end += count;
      this.bytesRead += count;
      this.onProgress?.(this.bytesRead, this.size);
    }
    return true;
  }
}
