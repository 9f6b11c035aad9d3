import { fstatSync } from 'node:fs';
import {
  Command,
  DeviceFlag,
  Errno,
  Flag,
  HEADER_SIZE,
  IRQ_COUNT,
  MAX_MESSAGE_FDS,
  MAX_TRANSFER,
  REGION_COUNT,
  UNMAP_ALL,
  commandName,
} from '../../../protocol/constants.ts';
import { RequestError, StreamError } from '../../../protocol/errors.ts';
import type { Header, Message } from '../../../protocol/framing.ts';
import { DeviceInfo, DmaMap, DmaUnmap } from '../../../protocol/payloads.ts';
import { decodeVersion, encodeVersion } from '../../../protocol/version.ts';
import type { Log } from '../../host/log.ts';
import type { EventLoop } from '../../host/loop.ts';
import { mapsPrivately } from '../../host/shared-file.ts';
import { peerPid } from '../../host/unix-socket.ts';
import type { PciFunction } from '../../device/pci/function.ts';
import { Connection, type Peer } from './connection.ts';
import { MAX_MAPS } from './dma-maps.ts';
import type { GuestMemory } from './guest-memory.ts';
import type { Intx } from './intx.ts';
import { IrqRequests } from './irq-requests.ts';
import { MessageDma } from './message-dma.ts';
import { RegionRequests } from './region-requests.ts';

const CAPABILITIES = {
  max_msg_fds: MAX_MESSAGE_FDS,
  max_data_xfer_size: MAX_TRANSFER,
  write_multiple: true,
  max_dma_maps: MAX_MAPS,
};

const SLOW_DMA_ADVICE =
  'guest RAM is not shared, so DMA goes by message; for speed give QEMU ' +
  '-object memory-backend-memfd,id=ram,size=SIZE -machine memory-backend=ram';

/** What outlasts a session. */
export interface Slot {
  loop: EventLoop;
  log: Log;
  device: PciFunction;
  memory: GuestMemory;
  intx: Intx;
  /** Requests answered so far. */
  requests: number;
  /** Reads are answered without the device. */
  withheld?: boolean;
  beforeAccess(): void;
}

/** One client, from its VERSION to its last byte. Each request is answered at once, whatever DMA is in flight. */
export class Session implements Peer {
  readonly connection: Connection;
  private readonly regions: RegionRequests;
  private readonly irqs: IrqRequests;
  private readonly reply: Header = { id: 0, command: 0, flags: 0, errno: 0 };
  private messages?: MessageDma;
  private ending = false;
  private readonly pid: number;
  /** By inode. A guest with an IOMMU maps the same file for every frame. */
  private readonly isPrivate = new Map<number, boolean>();

  constructor(
    private readonly slot: Slot,
    fd: number,
    readonly onClose: Peer['onClose'],
  ) {
    this.connection = new Connection(slot.loop, fd, this);
    this.pid = peerPid(fd);
    this.regions = new RegionRequests(slot.device);
    this.irqs = new IrqRequests(slot.intx);
  }

  get negotiated(): boolean {
    return this.messages !== undefined;
  }

  /** QEMU sleeps through a hang-up while it awaits a reply, so no request is left without one. */
  end(): void {
    this.ending = true;
    this.connection.finish();
  }

  onMessage(message: Message): void {
    const type = message.flags & Flag.TYPE;
    if (this.ending) return type === Flag.COMMAND ? this.answer(message, Errno.ENODEV, 0) : undefined;
    if (type === Flag.REPLY && this.messages) return this.slot.memory.onReply(this.messages, message);
    if (type !== Flag.COMMAND)
      throw new StreamError(`it sent a message of type ${type} where a command was due`);
    this.slot.requests++;
    try {
      this.answer(message, 0, this.execute(message) - HEADER_SIZE);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      this.answer(message, error.errno, 0);
      const complaint = `${commandName(message.command)}: ${error.message}`;
      if (!this.negotiated) throw new StreamError(complaint);
      // QEMU asks for features at every start, and takes no for an answer.
      this.slot.log[message.command === Command.DEVICE_FEATURE ? 'debug' : 'warn'](
        `refused the client's ${complaint}`,
      );
    }
  }

  private answer({ id, command, flags }: Message, errno: number, payloadSize: number): void {
    if (flags & Flag.NO_REPLY) return;
    this.reply.id = id;
    this.reply.command = command;
    this.reply.flags = errno === 0 ? Flag.REPLY : Flag.REPLY | Flag.ERROR;
    this.reply.errno = errno;
    this.connection.send(this.reply, payloadSize);
  }

  /** Leaves the reply's payload in the outbox and returns where it ends. */
  private execute(message: Message): number {
    const { command } = message;
    const { outbox } = this.connection;
    if (this.negotiated === (command === Command.VERSION))
      throw new RequestError('VERSION must come first, and once');
    const takesFd = command === Command.DMA_MAP || command === Command.DEVICE_SET_IRQS;
    if (message.fds.length > (takesFd ? 1 : 0)) throw new RequestError('it came with stray descriptors');

    if (command === Command.REGION_READ && this.slot.withheld)
      return this.regions.read(message, outbox, HEADER_SIZE, true);
    if (command === Command.REGION_READ || command === Command.REGION_WRITE) this.slot.beforeAccess();
    if (command === Command.REGION_READ) return this.regions.read(message, outbox, HEADER_SIZE);
    if (command === Command.REGION_WRITE) return this.regions.write(message, outbox, HEADER_SIZE);
    return HEADER_SIZE + (this.manage(message)?.copy(outbox, HEADER_SIZE) ?? 0);
  }

  /** QEMU also sends the file behind private RAM, where the guest would never see what we wrote. */
  private ifShared(fd: number | undefined): number | undefined {
    if (fd === undefined) return undefined;
    const { ino } = fstatSync(fd);
    if (this.isPrivate.size >= MAX_MAPS) this.isPrivate.clear();
    if (!this.isPrivate.has(ino)) this.isPrivate.set(ino, mapsPrivately(this.pid, ino));
    return this.isPrivate.get(ino) ? undefined : fd;
  }

  private manage(message: Message): Buffer | undefined {
    switch (message.command) {
      case Command.DEVICE_SET_IRQS:
        return void this.irqs.set(message);
      case Command.DMA_MAP:
        return void this.slot.memory.maps.add(DmaMap.decode(message), this.ifShared(message.fds.at(0)));
      case Command.DMA_UNMAP:
        return this.unmap(message);
      case Command.REGION_WRITE_MULTI:
        return this.regions.writeMulti(message);
      case Command.DEVICE_RESET:
        return void this.slot.device.reset();
      case Command.VERSION:
        return this.negotiate(message);
      case Command.DEVICE_GET_INFO:
        DeviceInfo.decode(message);
        return DeviceInfo.encode({
          argsz: DeviceInfo.size,
          flags: DeviceFlag.PCI | DeviceFlag.RESET,
          regions: REGION_COUNT,
          irqs: IRQ_COUNT,
        });
      case Command.DEVICE_GET_REGION_INFO:
        return this.regions.info(message);
      case Command.DEVICE_GET_IRQ_INFO:
        return this.irqs.info(message);
      case Command.DEVICE_FEATURE:
        throw new RequestError('the device has no such feature');
      default:
        throw new RequestError('this server does not offer it', Errno.ENOTSUP);
    }
  }

  private negotiate(message: Message): Buffer {
    const { major, minor, capabilities } = decodeVersion(message);
    if (major !== 0) throw new RequestError(`version ${major}.${minor} is not 0.x`, Errno.ENOTSUP);
    const limit = capabilities.max_data_xfer_size ?? MAX_TRANSFER;
    if (typeof limit !== 'number' || !Number.isInteger(limit) || limit < 1) {
      throw new RequestError('max_data_xfer_size is not a positive integer');
    }
    const { log, memory } = this.slot;
    this.messages = memory.messages = new MessageDma(this.connection, limit, () => log.warn(SLOW_DMA_ADVICE));
    log.info('client connected');
    const named = Object.entries(CAPABILITIES).filter(([name]) => (capabilities[name] ?? false) !== false);
    return encodeVersion(
      { major, minor: Math.min(minor, 1), capabilities: Object.fromEntries(named) },
      message.end - message.start,
    );
  }

  private unmap(message: Message): Buffer {
    const request = DmaUnmap.decode(message);
    const { maps } = this.slot.memory;
    if (request.flags === 0) maps.remove(request.address, request.size);
    else if (request.flags !== UNMAP_ALL)
      throw new RequestError('dirty-page tracking is not offered', Errno.ENOTSUP);
    else if (request.address === 0 && request.size === 0) maps.clear();
    else throw new RequestError('unmap-all takes no range');
    return DmaUnmap.encode(request);
  }
}
