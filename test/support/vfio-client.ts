import { spanOf } from '../../protocol/codec.ts';
import {
  Access,
  Command,
  Errno,
  Flag,
  HEADER_SIZE,
  Irq,
  IrqAction,
  IrqData,
  MAX_MESSAGE_FDS,
  MAX_TRANSFER,
  commandName,
} from '../../protocol/constants.ts';
import { RequestError } from '../../protocol/errors.ts';
import type { Header, Message } from '../../protocol/framing.ts';
import {
  DmaAccess,
  DmaDataOffset,
  DmaMap,
  DmaUnmap,
  RegionAccess,
  SetIrqs,
  type DmaLayout,
} from '../../protocol/payloads.ts';
import { decodeVersion, encodeVersion, type Capabilities, type Version } from '../../protocol/version.ts';
import type { EventLoop } from '../../src/host/loop.ts';
import { connectUnix } from '../../src/host/unix-socket.ts';
import { Connection, type Peer } from '../../src/server/vfio/connection.ts';

const TIMEOUT_MS = 10_000;
const EMPTY: Buffer = Buffer.alloc(0);

export interface Packet extends Header {
  payload: Buffer;
}

/**
 * A vfio-user client for tests and benchmarks. Calls block while they turn the loop, so a driver can be
 * written as straight-line code, against a server on the same loop or in another process.
 */
export class VfioClient implements Peer {
  readonly connection: Connection;
  /** Replies that no call has claimed. */
  readonly replies: Packet[] = [];
  /** The memory that DMA_READ and DMA_WRITE reach, from address 0. */
  privateMemory = EMPTY;
  layout: DmaLayout = 'specification';
  /** Replace it to watch, delay or refuse the server's DMA. */
  onDmaRequest = (request: Packet): void => this.serveDma(request);
  closed = false;
  private nextId = 0;

  constructor(
    private readonly loop: EventLoop,
    path: string,
  ) {
    this.connection = new Connection(loop, connectUnix(path), this);
  }

  onMessage({ id, command, flags, errno, bytes, start, end }: Message): void {
    const packet = { id, command, flags, errno, payload: Buffer.from(bytes.subarray(start, end)) };
    if ((flags & Flag.TYPE) === Flag.REPLY) this.replies.push(packet);
    else this.onDmaRequest(packet);
  }

  onClose(): void {
    this.closed = true;
  }

  /** Sends a command without waiting, and returns its id. */
  post(command: number, payload = EMPTY, fds: number[] = [], flags: number = Flag.COMMAND): number {
    const id = this.nextId++ & 0xffff;
    this.send({ id, command, flags, errno: 0, payload }, fds);
    return id;
  }

  /** Returns the reply's payload. An error reply throws a RequestError. */
  request(command: number, payload = EMPTY, fds: number[] = []): Buffer {
    const id = this.post(command, payload, fds);
    const position = (): number => this.replies.findIndex((reply) => reply.id === id);
    this.loop.runUntil(() => this.closed || position() >= 0, TIMEOUT_MS);
    if (position() < 0)
      throw new Error(
        `${commandName(command)} got no reply: ${this.closed ? 'the server hung up' : 'timed out'}`,
      );
    const [reply] = this.replies.splice(position(), 1);
    if (reply.flags & Flag.ERROR)
      throw new RequestError(`${commandName(command)} failed with errno ${reply.errno}`, reply.errno);
    return reply.payload;
  }

  negotiate(extra: Capabilities = {}): Version {
    const capabilities = {
      max_msg_fds: MAX_MESSAGE_FDS,
      max_data_xfer_size: MAX_TRANSFER,
      max_dma_maps: 65535,
      write_multiple: true,
      ...extra,
    };
    return decodeVersion(
      spanOf(this.request(Command.VERSION, encodeVersion({ major: 0, minor: 1, capabilities }))),
    );
  }

  read(region: number, offset: number, count: number): number {
    return this.request(Command.REGION_READ, RegionAccess.encode({ region, offset, count })).readUIntLE(
      RegionAccess.size,
      count,
    );
  }

  write(region: number, offset: number, count: number, value: number): void {
    const payload = Buffer.alloc(RegionAccess.size + count);
    payload.writeUIntLE(value, RegionAccess.write({ region, offset, count }, payload, 0), count);
    this.request(Command.REGION_WRITE, payload);
  }

  /** Without a descriptor, the range is served from `privateMemory`. */
  map(address: number, size: number, { fd = -1, offset = 0, flags = Access.READ | Access.WRITE } = {}): void {
    this.request(
      Command.DMA_MAP,
      DmaMap.encode({ argsz: DmaMap.size, flags, offset, address, size }),
      fd < 0 ? [] : [fd],
    );
  }

  unmap(address: number, size: number, flags = 0): void {
    this.request(Command.DMA_UNMAP, DmaUnmap.encode({ argsz: DmaUnmap.size, flags, address, size }));
  }

  /** Acts on INTx now or, given an eventfd, assigns that to the action. */
  intx(action: keyof typeof IrqAction, fd?: number): void {
    const flags = IrqAction[action] | (fd === undefined ? IrqData.NONE : IrqData.EVENTFD);
    const payload = SetIrqs.encode({ argsz: SetIrqs.size, flags, index: Irq.INTX, count: 1 });
    this.request(Command.DEVICE_SET_IRQS, payload, fd === undefined ? [] : [fd]);
  }

  reset(): void {
    this.request(Command.DEVICE_RESET);
  }

  serveDma(request: Packet): void {
    const { address } = DmaAccess.decode(spanOf(request.payload));
    const count = request.payload.readUInt32LE(8);
    const data = DmaDataOffset[this.layout];
    const reply = { ...request, flags: Flag.REPLY, payload: DmaAccess.encode({ address, count }) };
    if (address + count > this.privateMemory.length) {
      Object.assign(reply, { flags: Flag.REPLY | Flag.ERROR, errno: Errno.EFAULT, payload: EMPTY });
    } else if (request.command === Command.DMA_READ) {
      reply.payload = Buffer.concat([reply.payload], DmaAccess.size + count);
      this.privateMemory.copy(reply.payload, data, address, address + count);
    } else {
      request.payload.copy(this.privateMemory, address, data, data + count);
      if (this.layout === 'earlyQemu') reply.payload = EMPTY;
    }
    this.send(reply);
  }

  send(packet: Packet, fds: number[] = []): void {
    this.connection.send(packet, packet.payload.copy(this.connection.outbox, HEADER_SIZE), fds);
  }

  close(): void {
    this.connection.close();
  }
}
