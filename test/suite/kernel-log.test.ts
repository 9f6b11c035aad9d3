import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { kernelReportsIn } from '../../src/suite/instrument/kernel-log.ts';

const idsIn = (text: string) => kernelReportsIn(`[    1.500000] ${text}\n`, 'mine').map(({ id }) => id);

// prettier-ignore
test.each([
  ['WARNING: CPU: 0 PID: 0 at kernel/time/timer.c:1242 add_timer+0x1c/0x30', 'kernel-warning:add_timer'],
  ['WARNING: kernel/time/timer.c:1247 at add_timer+0x20/0x30, CPU#0', 'kernel-warning:add_timer'],
  ['WARNING: [timer_pending(timer)] kernel/time/timer.c:1247 at add_timer+0x20/0x30, CPU#0: swapper/0/0', 'kernel-warning:add_timer'],
  ['WARNING: mine.c:7 at my_open.cold+0x5/0x10 [mine], CPU#1: ip/80', 'kernel-warning:my_open'],
  ['WARNING: mine.c:7 at 0xffffffffc0001000, CPU#0: ip/80', 'kernel-warning'],
  ['BUG: KASAN: slab-use-after-free in my_remove+0x10/0x40 [mine]', 'kasan:slab-use-after-free'],
  ['BUG: KFENCE: out-of-bounds read in my_rx+0x10/0x40 [mine]', 'kfence:out-of-bounds'],
  ['BUG: KCSAN: data-race in my_tx / my_irq', 'kcsan'],
  ['UBSAN: array-index-out-of-bounds in mine.c:10:2', 'ubsan:array-index-out-of-bounds'],
  ['WARNING: possible circular locking dependency detected', 'lockdep'],
  ['WARNING: possible recursive locking detected', 'lockdep'],
  ['WARNING: possible irq lock inversion dependency detected', 'lockdep'],
  ['WARNING: inconsistent lock state', 'lockdep'],
  ['WARNING: HARDIRQ-safe -> HARDIRQ-unsafe lock order detected', 'lockdep'],
  ['WARNING: bad unlock balance detected!', 'lockdep'],
  ['WARNING: suspicious RCU usage', 'lockdep'],
  ['[ BUG: Invalid wait context ]', 'lockdep'],
  ['BUG: spinlock bad magic on CPU#0, ip/80', 'lockdep'],
  ['INFO: trying to register non-static key.', 'lockdep'],
  ['DMA-API: mine 0000:00:02.0: device driver failed to check map error', 'dma-api'],
  ['mine 0000:00:02.0: DMA-API: device driver frees DMA memory with different size', 'dma-api'],
  ['BUG: sleeping function called from invalid context at kernel/locking/mutex.c:580', 'sleep-in-atomic'],
  ['BUG: scheduling while atomic: ip/80/0x00000002', 'sleep-in-atomic'],
  ['BUG: kernel NULL pointer dereference, address: 0000000000000074', 'kernel-oops'],
  ['Oops: general protection fault, probably for non-canonical address 0x6b6b6b6b6b6b6b6b: 0000 [#1] SMP', 'kernel-oops'],
  ['BUG kmalloc-4k (Tainted: G OE): Poison overwritten', 'memory-corruption'],
  ['INFO: task rmmod:80 blocked for more than 120 seconds.', 'kernel-stall'],
  ['irq 10: nobody cared (try booting with the "irqpoll" option)', 'irq-disabled'],
  ['int3: 0000 [#1] PREEMPT SMP', 'kernel-oops'],
  ['Kernel panic - not syncing: stack-protector: Kernel stack is corrupted in: my_rx+0x1/0x2 [mine]', 'kernel-oops'],
  ['kernel BUG at net/core/skbuff.c:200!\ninvalid opcode: 0000 [#1] SMP\nKernel panic - not syncing: Fatal exception', 'kernel-oops'],
  ['ODEBUG: free active (active state 0) object type: timer_list\nWARNING: CPU: 0 PID: 1 at lib/debugobjects.c:514 debug_print_object+0x1/0x2', 'kernel-warning:debug_print_object'],
  ['BUG: something that no pattern knows', 'kernel-bug'],
])('%s is %s', (line, id) => expect(idsIn(line)).toEqual([id]));

test.each([
  'DMA-API: preallocated 65536 debug entries',
  'ODEBUG: Out of memory. ODEBUG disabled',
  'mine: DEBUG rx ring (16 lists)',
  'traps: perl[80] trap invalid opcode ip:401000 sp:7ffd0000 error:0 in perl[401000+1000]',
  'traps: perl[80] trap divide error ip:401000 sp:7ffd0000 error:0 in perl[401000+1000]',
  'mine: loading out-of-tree module taints kernel.',
  'WARNING: CPU: 0 PID: 0 at net/sched/sch_generic.c:525 dev_watchdog+0x207/0x210',
])('%s is no finding', (line) => expect(idsIn(line)).toEqual([]));

test("a warning is put down to the module's frames, and not to the doubtful ones or the interrupted", () => {
  const log = `[ 1.0] WARNING: CPU: 0 PID: 0 at kernel/time/timer.c:1 add_timer+0x1c/0x30
    [ 1.1] RIP: 0010:here+0x4/0x20 [mine]
    [ 1.1]  ? stale+0x1/0x20 [mine]
    [ 1.2]  other+0x2/0x20 [theirs]
    [ 1.3]  caller.cold+0x1f/0x20 [mine 0123abcd]
    [ 1.4]  </IRQ>
    [ 1.5]  later+0x3/0x20 [mine]`;
  expect(kernelReportsIn(log, 'mine')[0].frames).toEqual([
    { symbol: 'here', offset: 4, faulted: true },
    { symbol: 'caller.cold', offset: 0x1f, faulted: false },
  ]);
});

test("a report of the DMA API's is one finding", () => {
  const report =
    'DMA-API: mine: failed to check\nWARNING: CPU: 0 PID: 0 at kernel/dma/debug.c:1042 check_unmap+0x1/0x2\nDMA-API: Mapped at:';
  expect(idsIn(report)).toEqual(['dma-api']);
});

test('no number of warnings hides the next', () => {
  const warning = (name: string) => `WARNING: CPU: 0 PID: 0 at a.c:1 ${name}+0x1/0x2\n`;
  expect(kernelReportsIn(warning('known').repeat(500) + warning('new'), 'mine').at(-1).id).toBe(
    'kernel-warning:new',
  );
});

// prettier-ignore
test.each([
  ['6.12-harmless', []],
  ['6.12-misuse', [
    'kernel-warning:bad_warn in bad_warn', 'resource-not-held', 'wrong-checksum in bad_checksum',
    'irq-return-value in bad_handler', 'preempt-count', 'napi-budget in bad_poll', 'kernel-oops in bad_int3',
  ]],
  ['686-crash', ['kernel-warning:bad_warn in bad_warn', 'resource-not-held', 'kernel-oops in bad_null']],
  ['7.3-sleep', ['kernel-warning:bad_warn in bad_warn', 'sleep-in-atomic in bad_sleep']],
])('the whole console %s holds just these reports, each with its guilty function', (name, expected) => {
  const console = readFileSync(`test/samples/consoles/${name}.log`, 'latin1');
  expect(console).toContain('naughty: DEBUG: open');
  // The program that faults is a 64-bit one.
  expect(/traps: .* general protection fault/.test(console)).toBe(name !== '686-crash');
  const reports = kernelReportsIn(console, 'naughty');
  expect(reports.map(({ id, frames }) => (frames[0] ? `${id} in ${frames[0].symbol}` : id))).toEqual(expected);
});
