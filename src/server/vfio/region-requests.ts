import { Access, REGION_COUNT } from '../../../protocol/constants.ts';
import { RequestError } from '../../../protocol/errors.ts';
import type { Message } from '../../../protocol/framing.ts';
import { RegionAccess, RegionInfo, WRITE_MULTI_DATA_SIZE, WriteMulti } from '../../../protocol/payloads.ts';
import { ROM_REGION, type PciFunction } from '../../device/pci/function.ts';

type Range = ReturnType<typeof RegionAccess.decode>;

/** A bus cycle ends at the next dword boundary. */
function cycleWidth(offset: number, remaining: number): number {
  return Math.min(remaining, 4 - (offset & 3));
}

/** Region info, reads and writes. Reads and writes build their reply in `out` and return where it ends. */
export class RegionRequests {
  private readonly range: Range = { offset: 0, region: 0, count: 0 };

  constructor(private readonly device: PciFunction) {}

  info(message: Message): Buffer {
    const { index } = RegionInfo.decode(message);
    if (index >= REGION_COUNT) throw new RequestError(`there is no region ${index}`);
    const size = this.device.regionSize(index);
    const flags = size === 0 ? 0 : Access.READ | (index === ROM_REGION ? 0 : Access.WRITE);
    return RegionInfo.encode({ argsz: RegionInfo.size, flags, index, size });
  }

  /** A read that is `withheld` from the device gives 0. */
  read(message: Message, out: Buffer, at: number, withheld = false): number {
    const range = this.checked(RegionAccess.decode(message, this.range));
    const { region, offset, count } = range;
    const data = RegionAccess.write(range, out, at);
    for (let done = 0, width; done < count; done += width) {
      width = cycleWidth(offset + done, count - done);
      out.writeUIntLE(withheld ? 0 : this.device.read(region, offset + done, width), data + done, width);
    }
    return data + count;
  }

  write(message: Message, out: Buffer, at: number): number {
    const range = RegionAccess.decode(message, this.range);
    const data = message.start + RegionAccess.size;
    this.checkWrite(range, message.end - data);
    this.store(range, message.bytes, data);
    return RegionAccess.write(range, out, at);
  }

  /** All of the writes happen, or none. */
  writeMulti(message: Message): Buffer {
    const { count } = WriteMulti.decode(message);
    const { bytes, end } = message;
    const first = message.start + WriteMulti.size;
    const stride = RegionAccess.size + WRITE_MULTI_DATA_SIZE;
    if (first + count * stride !== end) throw new RequestError(`the payload does not hold ${count} writes`);
    const ranges = Array.from({ length: count }, (_, i) =>
      RegionAccess.decode({ bytes, start: first + i * stride, end }),
    );
    for (const range of ranges) this.checkWrite(range, WRITE_MULTI_DATA_SIZE);
    ranges.forEach((range, i) => this.store(range, bytes, first + i * stride + RegionAccess.size));
    return WriteMulti.encode({ count });
  }

  private checked(range: Range): Range {
    const { region, offset, count } = range;
    const size = region < REGION_COUNT ? this.device.regionSize(region) : 0;
    if (count > 0 && offset + count <= size) return range;
    throw new RequestError(
      `${count} bytes at offset ${offset} do not fit region ${region}, which has ${size}`,
    );
  }

  private checkWrite(range: Range, available: number): void {
    if (this.checked(range).count > available) throw new RequestError('the write is longer than its data');
    if (range.region === ROM_REGION) throw new RequestError('the ROM is read-only');
  }

  private store({ region, offset, count }: Range, bytes: Buffer, data: number): void {
    for (let done = 0, width; done < count; done += width) {
      width = cycleWidth(offset + done, count - done);
      this.device.write(region, offset + done, width, bytes.readUIntLE(data + done, width));
    }
  }
}
