import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hostServices } from '../../scripts/host-services.ts';
import { buildInitramfs } from '../../src/guest/linux/initramfs.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
import { ipxeImage } from '../support/fetch-guests.ts';
import { boot } from '../support/guests.ts';
import { BOTH_MODES } from '../support/rig.ts';
import { scratchPath } from '../support/served.ts';

test.each(BOTH_MODES)(
  'in %s mode iPXE takes a lease, downloads by HTTP, and boots Linux by TFTP',
  async (mode) => {
    const host = await hostServices(2);
    const tftp = scratchPath();
    const kernel = await ensureKernel('6.12', console.error);
    copyFileSync(kernel.image, join(tftp, 'vmlinuz'));
    writeFileSync(join(tftp, 'initrd.img'), await buildInitramfs(kernel, {}, console.error));
    // iPXE hands the download to Linux as a file, where it can be checked.
    const download = `initrd --name download http://10.0.2.2:${host.httpPort}/ /download`;
    writeFileSync(
      join(tftp, 'boot.ipxe'),
      readFileSync('qemu-configs/boot.ipxe', 'utf8').replace(/^boot$/m, `${download}\nboot`),
    );

    const qemuArgs = [
      '-readconfig',
      'qemu-configs/ipxe.cfg',
      '-kernel',
      await ipxeImage(),
      '-initrd',
      'qemu-configs/netboot.ipxe',
    ];
    await boot(
      { mode, kernel: false, memory: '512', netdev: `user,tftp=${tftp},bootfile=boot.ipxe`, qemuArgs },
      async (guest) => {
        await guest.waitForFrame(({ info }) => info.startsWith('ACK 10.0.2.15'));
        await guest.waitForConsole(/guest# /, { timeoutMs: 150_000 });
        expect(await guest.run('md5sum </download')).toContain(host.checksum);
        expect(guest.status().findings).toEqual([]);
      },
    );
  },
);

test('keys reach a guest, and its text screen can be read and saved', async () => {
  const qemuArgs = ['-kernel', await ipxeImage(), '-append', 'shell'];
  await boot({ kernel: false, netdev: 'none', qemuArgs }, async (guest) => {
    await guest.waitForScreen(/iPXE>/);
    await guest.sendText('echo Typed_1:+x');
    await guest.sendKeys('backspace', 'shift-slash', 'ret');
    await guest.waitForScreen(/^Typed_1:\+\?$/m);
    await expect(guest.waitForScreen(/absent/, { timeoutMs: 1 })).rejects.toThrow(/which shows:[^]*iPXE>/);
    const picture = scratchPath('screen.png');
    await guest.screenshot(picture);
    expect(readFileSync(picture).toString('latin1', 1, 4)).toBe('PNG');
  });
});
