import { fstatSync } from 'node:fs';
import { Access, Errno } from '../../../protocol/constants.ts';
import { RequestError } from '../../../protocol/errors.ts';
import { SharedFile, cannotShrink } from '../../host/shared-file.ts';

export const MAX_MAPS = 65535;
const MAX_FILES = 256;
/** Of all mapped files together, so that a client cannot use up our address space. */
const MAX_MAPPED_BYTES = 2 ** 43;
/** A conventional PCI master has 32 address lines. What lies above is recorded but never mapped. */
const BUS_END = 2 ** 32;

export interface MapRequest {
  address: number;
  size: number;
  offset: number;
  flags: number;
}

interface Backing {
  key: string;
  file: SharedFile;
  size: number;
  users: number;
}

export interface DmaMapping {
  address: number;
  end: number;
  access: number;
  /** Without one, the range is reached by message. */
  backing?: Backing;
  offset: number;
}

function checkedEnd(start: number, size: number): number {
  if (!Number.isSafeInteger(start + size)) throw new RequestError('the range wraps around or ends past 2^53');
  return start + size;
}

/** One client's DMA maps, sorted by address. Maps of one file share one mmap, however many there are. */
export class DmaMaps {
  private readonly maps: DmaMapping[] = [];
  private readonly backings = new Map<string, Backing>();
  private mappedBytes = 0;

  /** The descriptor stays the caller's. */
  add({ address, size, offset, flags }: MapRequest, fd: number | undefined): void {
    const end = checkedEnd(address, size);
    if (size === 0) throw new RequestError('the map is empty');
    if (this.maps.length >= MAX_MAPS)
      throw new RequestError(`there are already ${MAX_MAPS} maps`, Errno.ENOSPC);
    const index = this.firstEndingAfter(address);
    if (index < this.maps.length && this.maps[index].address < end) {
      throw new RequestError('the map overlaps another', Errno.EEXIST);
    }
    const writable = (flags & Access.WRITE) !== 0;
    const backing =
      fd !== undefined && address < BUS_END ? this.share(fd, checkedEnd(offset, size), writable) : undefined;
    this.maps.splice(index, 0, { address, end, access: flags, backing, offset });
  }

  /** Like the kernel's VFIO, this removes every map in the range, even none, but never cuts one. */
  remove(address: number, size: number): void {
    const end = checkedEnd(address, size);
    const first = this.firstEndingAfter(address);
    const last = this.firstEndingAfter(end);
    const cuts = (index: number, edge: number): boolean =>
      index < this.maps.length && this.maps[index].address < edge;
    if (size === 0 || cuts(first, address) || cuts(last, end))
      throw new RequestError('the range is empty or cuts a map');
    this.release(this.maps.splice(first, last - first));
  }

  clear(): void {
    this.release(this.maps.splice(0));
  }

  find(address: number): DmaMapping | undefined {
    const map = this.maps.at(this.firstEndingAfter(address));
    return map && map.address <= address && address < BUS_END ? map : undefined;
  }

  private firstEndingAfter(address: number): number {
    let low = 0;
    let high = this.maps.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.maps[middle].end > address) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  private share(fd: number, neededSize: number, writable: boolean): Backing {
    const sealed = cannotShrink(fd);
    const stats = fstatSync(fd);
    if (!stats.isFile() || neededSize > stats.size)
      throw new RequestError('the map runs past the end of its file');
    const key = [stats.dev, stats.ino, stats.size, writable, sealed].join();
    const backing =
      this.backings.get(key) ??
      this.mapFile(key, stats.size, () => new SharedFile(fd, stats.size, writable, sealed));
    backing.users++;
    return backing;
  }

  private mapFile(key: string, size: number, map: () => SharedFile): Backing {
    if (this.backings.size >= MAX_FILES || this.mappedBytes + size > MAX_MAPPED_BYTES) {
      throw new RequestError(`guest memory may span at most ${MAX_FILES} files and 8 TiB`, Errno.ENOSPC);
    }
    try {
      const backing = { key, file: map(), size, users: 0 };
      this.backings.set(key, backing);
      this.mappedBytes += size;
      return backing;
    } catch (error) {
      throw new RequestError((error as Error).message, Errno.EACCES);
    }
  }

  private release(maps: DmaMapping[]): void {
    for (const { backing } of maps) {
      if (!backing || --backing.users > 0) continue;
      backing.file.close();
      this.backings.delete(backing.key);
      this.mappedBytes -= backing.size;
    }
  }
}
