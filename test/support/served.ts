import { join } from 'node:path';
import koffi from 'koffi';
import { onTestFinished } from 'vitest';
import { startCard } from '../../src/server/control/start.ts';
import { control } from '../../src/server/control/requests.ts';
import { createLog } from '../../src/server/adapter/log.ts';
import { checkOptions, type CardOptions, type Settings } from '../../src/server/adapter/settings.ts';
import { EventFd } from '../../src/host/eventfd.ts';
import { closeFd, libc } from '../../src/host/libc.ts';
import type { EventLoop } from '../../src/host/loop.ts';
import { createSealedMemory } from '../../src/host/shared-file.ts';
import { makeScratch } from '../../src/host/scratch.ts';
import { VfioClient } from './vfio-client.ts';
import { Driver, RAM_SIZE, RX_EOF } from './driver.ts';

/** A path in a folder that lasts for one test. */
export function scratchPath(name = '') {
  const scratch = makeScratch();
  onTestFinished(scratch.remove);
  return join(scratch.path, name);
}

/** A payload of little-endian 32-bit fields. */
export const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);

export function sharedRam(size = RAM_SIZE) {
  const fd = createSealedMemory(size);
  onTestFinished(() => closeFd(fd));
  return { fd, bytes: Buffer.from(koffi.view(BigInt(libc.mmap(null, size, 3, 1, fd, 0)), size)) };
}

/** A driver that reaches its card as QEMU does. */
export class SocketDriver extends Driver {
  client: VfioClient;
  ram: Buffer;
  ramFd: number;
  trigger = EventFd.create();

  constructor(
    readonly loop: EventLoop,
    socket: string,
    memory: 'shared' | 'private' | 'unmapped' = 'shared',
  ) {
    super();
    const client = (this.client = new VfioClient(loop, socket));
    onTestFinished(() => client.close());
    onTestFinished(() => this.trigger.close());
    ({ fd: this.ramFd, bytes: this.ram } = sharedRam());
    client.privateMemory = this.ram;
    client.negotiate();
    client.intx('TRIGGER', this.trigger.fd);
    if (memory !== 'unmapped') client.map(0, RAM_SIZE, { fd: memory === 'shared' ? this.ramFd : -1 });
  }
  read(region: number, offset: number, width: number) {
    return this.client.read(region, offset, width);
  }
  write(region: number, offset: number, width: number, value: number) {
    this.client.write(region, offset, width, value);
  }
  wait(microseconds = 2000) {
    this.loop.runUntil(() => false, microseconds / 1000);
  }
  until(done: () => unknown) {
    let seen = false;
    if (!this.loop.runUntil(() => (seen ||= Boolean(done())), 20_000))
      throw new Error(`timed out before ${done}`);
  }
  /** Sends frames and waits until the chip has finished with them. */
  transmit(...frames: Buffer[]) {
    const lists = this.send(...frames);
    this.until(() => this.cstat(lists.at(-1)) & 0x4000);
    // By message the frame leaves once the card hears that its status is written.
    this.in(0, 4);
    return lists;
  }
  /** Waits for an Rx list to complete. */
  take(list: number) {
    this.until(() => this.received(list));
    this.ack(RX_EOF);
    return Buffer.from(this.received(list));
  }
}

/** A whole card in this process. With no `netdev`, its cable ends in `wire` and `arrive`. */
export async function serve(options: CardOptions = {}, more: Partial<Settings> = {}) {
  const socket = scratchPath('card');
  const log: string[] = [];
  const logger = createLog('warn', (line) => log.push(JSON.parse(line).msg));
  const adapter = await startCard(
    { ...checkOptions({ netdev: 'none', ...options }), ...more },
    socket,
    logger,
    () => {},
  );
  onTestFinished(() => adapter.close());
  const wire: Buffer[] = [];
  if (!options.netdev) {
    const send = (bytes: Buffer, length: number) => wire.push(Buffer.from(bytes.subarray(0, length))) > 0;
    adapter.cable.backend = { send, setPaused() {}, close() {} };
  }
  return {
    adapter,
    socket,
    log,
    wire,
    arrive: (...frames: Buffer[]) => frames.forEach((bytes) => adapter.cable.receive(bytes, bytes.length)),
    control: (...words: string[]) => control(adapter, words),
    attach: (memory?: 'shared' | 'private' | 'unmapped') => new SocketDriver(adapter.loop, socket, memory),
    connect() {
      const client = new VfioClient(adapter.loop, socket);
      onTestFinished(() => client.close());
      return client;
    },
  };
}

export type Served = Awaited<ReturnType<typeof serve>>;
