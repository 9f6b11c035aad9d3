import { printable } from '../../observe/capture/packet.ts';

/** Something that the kernel reported. */
export interface Complaint {
  id: string;
  title: string;
  detail: string;
  /** Where its first line begins in the console's text. */
  at: number;
  /** The module's frames in its call trace, innermost first. All but a faulting one lie just past a call. */
  frames: { symbol: string; offset: number; faulted: boolean }[];
}

/** The first that matches counts. A pattern's first group, if it has one, goes into the id. */
// prettier-ignore
const KINDS: [id: string, title: string, pattern: RegExp][] = [
  ['kernel-warning', 'The kernel warns', /WARNING: CPU.* at \S+ (\w+)/],
  // As Linux 6.19 and later print it.
  ['kernel-warning', 'The kernel warns', /WARNING: .*\bat (\w+)[\w.]*\+0x.*CPU#/],
  ['kernel-warning', 'The kernel warns', /WARNING: (?:CPU: \d|.*CPU#\d)/],
  ['kasan', 'KASAN reports a bad access to memory', /BUG: KASAN: ([\w-]+)/],
  ['kfence', 'KFENCE reports a bad access to memory', /BUG: KFENCE: ([\w-]+)/],
  ['kcsan', 'KCSAN reports a data race', /BUG: KCSAN: /],
  ['kmsan', 'KMSAN reports a value that was never set', /BUG: KMSAN: /],
  ['ubsan', 'UBSAN reports undefined behaviour', /UBSAN: ([\w-]+)/],
  ['dma-api', 'The DMA API is misused', /DMA-API: (?!preallocated|debugging|dma_debug_entry pool|pool grown|Mapped at)/],
  ['sleep-in-atomic', 'The driver sleeps where it may not', /BUG: (?:scheduling while atomic|sleeping function called)|bad: scheduling from/],
  ['lockdep', 'A lock is misused', /WARNING: (?:possible .*lock|inconsistent lock|bad (?:unlock|contention)|held lock|lock held|nested lock|suspicious RCU|\w+IRQ-\w+ -> |.* still has locks held)|BUG: (?:Invalid wait context|(?:spin|rw)lock|MAX_LOCK|workqueue leaked)|INFO: trying to register non-static key/i],
  ['kernel-oops', 'The kernel crashes', /BUG: (?:kernel NULL|unable to handle|stack guard)|general protection fault|kernel BUG at|divide error|invalid opcode|stack segment:|stack-protector:/],
  ['memory-corruption', 'Kernel memory was overwritten, or freed twice', /(?:^|\] )BUG (?!:)|BUG: Bad page|pagealloc: (?:memory corruption|single bit)/],
  ['kernel-stall', 'The kernel stands still', /BUG: soft lockup|detected (?:hard LOCKUP|stalls? on CPU)|INFO: task .* blocked for|unregister_netdevice: waiting/],
  ['irq-disabled', 'The kernel gives up on the interrupt line', /nobody cared/],
  ['irq-not-shared', 'The driver does not share its interrupt line', /genirq: Flags mismatch/],
  ['kernel-bug', 'The kernel reports a bug', /BUG: /],
];
/** Before 6.5 Linux warned whenever its Tx watchdog fired, which scenarios bring about on purpose. */
const PROVOKED = 'kernel-warning:dev_watchdog';
/** What an interrupt has interrupted has no part in it. */
const END_OF_REPORT = /---\[ end trace|<\/(TASK|IRQ|SOFTIRQ)>/;
const MAX_REPORT = 16_000;

/** What a Linux console holds of warnings and crashes. */
export function complaintsIn(console: string, module: string): Complaint[] {
  const frame = new RegExp(
    `([ER]IP: (?:\\w+:)?|\\? )?\\b([\\w.]+)\\+0x(\\w+)/0x\\w+ \\[${module}[\\] ]`,
    'g',
  );
  const complaints = [...console.matchAll(/^.*$/gm)].flatMap(({ 0: line, index: at }): Complaint[] => {
    const [kind, title, pattern] = KINDS.find(([, , candidate]) => candidate.test(line)) ?? [];
    if (!kind || !title) return [];
    const where = pattern?.exec(line)?.[1];
    const report = console.slice(at + line.length, at + MAX_REPORT).split(END_OF_REPORT)[0];
    const frames = [...report.matchAll(frame)]
      .filter(([, before]) => before !== '? ')
      .map(([, before, symbol, offset]) => ({
        symbol,
        offset: parseInt(offset, 16),
        faulted: Boolean(before),
      }));
    const detail = printable(line.replace(/^(\[[^\]]*\] ?)+/, '').slice(0, 200));
    return [{ id: where ? `${kind}:${where}` : kind, title, detail, at, frames }];
  });
  // The DMA API's checks say what is wrong, and then warn.
  const repeats = (complaint: Complaint, before: Complaint | undefined): boolean =>
    before?.id === 'dma-api' && complaint.detail.includes('dma/debug.c');
  return complaints.filter(
    (complaint, i) => complaint.id !== PROVOKED && !repeats(complaint, complaints[i - 1]),
  );
}
