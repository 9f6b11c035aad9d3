import type { GdbStub } from '../qemu/gdb.ts';
import type { Qmp } from '../qemu/qmp.ts';

/** A flush cannot be held back, so the guest is told that its disks have no cache to flush. */
export const DISK_ARGUMENTS = [
  // By their base types, since naming `ide-hd` would take the machine's CD drive away.
  ...['ide-device', 'scsi-disk-base', 'virtio-blk-device'].map((device) => `${device}.write-cache=off`),
  ...['virtio-blk-pci', 'virtio-scsi-pci'].map((device) => `${device}.ioeventfd=off`),
].flatMap((property) => ['-global', property]);
/** QEMU reads these while the guest waits, so they take none of its time, and a limit would hang them. */
const SYNCHRONOUS = /floppy|flash|sd-card/;
/** At one byte a second, this takes days to pay off. */
const DEBT = 1 << 20;

interface Block {
  qdev?: string;
  inserted?: { image: { 'virtual-size': number } };
}

/**
 * Makes every request to a disk end at the guest's next stop, and not when the host gets to it. Each disk is
 * throttled to a standstill, and QEMU lets the waiting requests through whenever the guest stops.
 */
export class Disks {
  /** The guest has flushed a disk, which ends by the host's clock. */
  flushed = false;
  private counts?: string;

  constructor(
    private readonly qmp: Qmp,
    private readonly gdb: GdbStub,
  ) {}

  get any(): boolean {
    return this.counts !== undefined;
  }

  async throttle(): Promise<void> {
    for (const { qdev: id, inserted } of (await this.qmp('query-block')) as Block[]) {
      if (!id || !inserted) continue;
      if (SYNCHRONOUS.test(String(await this.qmp('qom-get', { path: id, property: 'type' })))) continue;
      const unlimited = { bps_rd: 0, bps_wr: 0, iops: 0, iops_rd: 0, iops_wr: 0 };
      await this.qmp('block_set_io_throttle', { id, bps: 1, ...unlimited });
      await this.gdb.monitor(
        `qemu-io -d ${id} "read -q 0 ${Math.min(DEBT, inserted.image['virtual-size'])}"`,
      );
      this.counts = '';
    }
  }

  /** Whether a request has ended since the last call. */
  async wereUsed(): Promise<boolean> {
    if (!this.any) return false;
    const before = this.counts;
    this.counts = (await this.gdb.monitor('info blockstats')).match(/\w+_operations=\d+/g)?.join() ?? '';
    this.flushed ||= /flush_operations=[1-9]/.test(this.counts);
    return this.counts !== before;
  }
}
