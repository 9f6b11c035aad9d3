import { expect, test } from 'vitest';
import { AdaptivePace } from '../../src/vm/lockstep/pace.ts';
import { TimedMachine } from '../../src/vm/lockstep/timed-machine.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { bootDisk } from '../support/boot-sector.ts';

const CODE = [
  '31c0 8ed8 fa 0f20c0 40 0f22c0', // xor ax,ax; mov ds,ax; cli; mov eax,cr0; inc ax; mov cr0,eax
  '0f31 6601060080', // again: rdtsc; add [8000h],eax
  'b92c01 e2fe f4 ebf1', // mov cx,300; loop $; hlt; jmp again
];

async function sumOfTimes(meanwhile) {
  const timed = await TimedMachine.start({
    emulator: await ensureEmulator(undefined, () => {}, { lockstep: true }),
    args: ['-m', '8', '-nic', 'none', '-drive', `file=${bootDisk(CODE)},format=raw`],
    added: () => [],
    virtualTime: { instructionTime: 32, bits: 32, pace: () => new AdaptivePace(32, true) },
  });
  try {
    const { lockstep, waits, machine } = timed;
    const sum = async () => (await lockstep.processor.gdb.read('physical', 0x8000n, 4)).readUInt32LE();
    while (!(await sum())) await waits.until(() => false, 0.1);
    const end = lockstep.stops + 3000;
    const running = () => lockstep.stops < end;
    await Promise.all([waits.until(() => !running(), Infinity), meanwhile?.(machine.qemu, running)]);
    return [await sum(), lockstep.hpet.now];
  } finally {
    await timed.close();
  }
}

test("a guest that halts reads the same times while QEMU's main loop is kept busy", async () => {
  const keepBusy = (qemu, running) =>
    Promise.all(
      Array.from({ length: 8 }, async () => {
        while (running()) await qemu.qmp('query-status');
      }),
    );
  expect(await sumOfTimes(keepBusy)).toEqual(await sumOfTimes());
});
