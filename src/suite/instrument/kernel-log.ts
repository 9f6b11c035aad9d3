import { printable } from '../../observe/capture/packet.ts';

/** One of the module's frames in a call trace. Unless it has `faulted`, it lies just past a call. */
interface Frame {
  symbol: string;
  offset: number;
  faulted: boolean;
}

/** Something that the kernel reported. */
export interface KernelReport {
  id: string;
  title: string;
  detail: string;
  /** Where its first line begins in the console's text. */
  at: number;
  /** Innermost first. */
  frames: Frame[];
}

/**
 * The first line of each kind of report, without its time. The first that matches counts, and a pattern's first
 * group, if it has one, goes into the id.
 */
// prettier-ignore
const KINDS: [id: string, title: string, pattern: RegExp][] = [
  ['kernel-warning', 'The kernel warns', /\bWARNING: CPU.* at \S+ (?!0x)(\w+)/],
  // As Linux 6.19 and later print it.
  ['kernel-warning', 'The kernel warns', /\bWARNING: .*\bat (\w+)[\w.]*\+0x.*CPU#/],
  ['kernel-warning', 'The kernel warns', /\bWARNING: (?:CPU: \d|.*CPU#\d|at \S+:\d)/],
  ['kasan', 'KASAN reports a bad access to memory', /\bBUG: KASAN: ([\w-]+)/],
  ['kfence', 'KFENCE reports a bad access to memory', /\bBUG: KFENCE: ([\w-]+)/],
  ['kcsan', 'KCSAN reports a data race', /\bBUG: KCSAN: /],
  ['kmsan', 'KMSAN reports a value that was never set', /\bBUG: KMSAN: /],
  ['ubsan', 'UBSAN reports undefined behaviour', /^UBSAN: ([\w-]+)/],
  ['dma-api', 'The DMA API is misused', /\bDMA-API: (?!preallocated|debugging|dma_debug_entry|pool grown|Mapped at|enabl|switching|cacheline tracking ENOMEM)/],
  ['sleep-in-atomic', 'The driver sleeps where it may not', /\bBUG: (?:scheduling while atomic|sleeping function called)|^bad: scheduling from/],
  ['lockdep', 'A lock is misused', /^WARNING: (?:possible .*lock|inconsistent lock|bad (?:unlock|contention)|held lock|lock held|nested lock|suspicious RCU|\w+IRQ-\w+ -> |.* still has locks held)|\bBUG: (?:Invalid wait context|(?:spin|rw)lock|MAX_LOCK|workqueue leaked)|^(?:\[ )?INFO: (?:trying to register non-static key|possible .*lock|inconsistent lock|suspicious RCU|\w+IRQ-\w+ -> )/i],
  // Every crash of the kernel's own has a line such as "Oops: int3: 0000 [#1]". A program's has none.
  ['kernel-oops', 'The kernel crashes', /\bBUG: (?:kernel NULL|unable to handle|(?:\w+ )?stack guard)|^kernel BUG at|: [0-9a-f]{4} \[#\d+\]|^PANIC: double fault|^Kernel panic - not syncing/],
  ['memory-corruption', 'Kernel memory was overwritten, or freed twice', /^BUG \S+ \((?:Not t|T)ainted|\bBUG: Bad page|^pagealloc: (?:memory corruption|single bit)/],
  ['kernel-stall', 'The kernel stands still', /\bBUG: soft lockup|detected (?:hard LOCKUP|(?:expedited )?stalls? on CPU)|\bINFO: task .* blocked for|^unregister_netdevice: waiting/],
  ['irq-disabled', 'The kernel gives up on the interrupt line', /^irq \d+: nobody cared/],
  ['irq-not-shared', 'The driver does not share its interrupt line', /^genirq: Flags mismatch/],
  ['irq-return-value', "The driver's interrupt handler returns no irqreturn_t", /^irq event \d+: bogus return value/],
  ['wrong-checksum', "The driver gives the kernel a frame's checksum that is wrong", /: hw csum failure/],
  ['preempt-count', 'The driver returns with a lock held or preemption off', /\bhuh, entered softirq/],
  ['napi-budget', "The driver's poll does more than its budget", /\breturned \d+, exceeding its budget/],
  ['resource-not-held', 'The driver releases a region that it does not hold', /\bTrying to free nonexistent resource/],
  ['kernel-bug', 'The kernel reports a bug', /\bBUG: /],
];
/** Before 6.5 Linux warned whenever its Tx watchdog fired, which scenarios bring about on purpose. */
const PROVOKED = 'kernel-warning:dev_watchdog';
/** The time and the caller, with whatever a program had left on the line. */
const PREFIX = /^(?:.*?\[ *\d+\.\d+\])?(?:\[ *[TC]\d+\])? */;
/** What an interrupt has interrupted has no part in it. */
const END_OF_REPORT = /---\[ end trace|<\/(TASK|IRQ|SOFTIRQ)>/;
const MAX_REPORT = 16_000;
const MAX_LINE = 1000;

type Heading = Omit<KernelReport, 'frames'>;

function headingsIn(console: string): Heading[] {
  return [...console.matchAll(/^.+/gm)].flatMap(({ 0: whole, index: at }) => {
    const line = whole.slice(0, MAX_LINE).replace(PREFIX, '');
    const kind = KINDS.find(([, , pattern]) => pattern.test(line));
    if (!kind) return [];
    const [id, title, pattern] = kind;
    const where = pattern.exec(line)?.[1];
    return { id: where ? `${id}:${where}` : id, title, detail: printable(line.slice(0, 200)), at };
  });
}

/** Whether a line that could begin a report only goes on with the one before. */
function continues({ id, detail, at }: Heading, before: Heading, console: string): boolean {
  // The DMA API's checks say what is wrong, and then warn.
  if (before.id === 'dma-api' && detail.includes('dma/debug.c')) return true;
  if (id !== 'kernel-oops') return false;
  if (detail.startsWith('Kernel panic'))
    return before.id === id || /panic_on|Fatal exception|softlockup|hung_task/.test(detail);
  return before.id === id && !END_OF_REPORT.test(console.slice(before.at, at));
}

function framesIn(report: string, module: string): Frame[] {
  const frame = new RegExp(
    `([ER]IP: (?:\\w+:)?|\\? )?\\b([\\w.]+)\\+0x(\\w+)/0x\\w+ \\[${module}[\\] ]`,
    'g',
  );
  const read = (text: string): Frame[] =>
    [...text.matchAll(frame)]
      .filter(([, before]) => before !== '? ')
      .map(([, before, symbol, offset]) => ({
        symbol,
        offset: parseInt(offset, 16),
        faulted: Boolean(before),
      }));
  const [first] = report.split('\n', 1);
  // This one's trace is that of whatever was interrupted. The line's handlers follow it.
  if (first.includes('bogus return value'))
    return [...report.matchAll(new RegExp(`>\\] ([\\w.]+) \\[${module}[\\] ]`, 'g'))].map(([, symbol]) => ({
      symbol,
      offset: 0,
      faulted: true,
    }));
  const trace = read(report.slice(first.length).split(END_OF_REPORT, 1)[0]);
  // A report of one line may name the function itself.
  return trace.length > 0 ? trace : read(first).map((named) => ({ ...named, faulted: named.offset === 0 }));
}

/** What a Linux console holds of warnings and crashes. */
export function kernelReportsIn(console: string, module: string): KernelReport[] {
  return headingsIn(console)
    .filter((heading, i, all) => i === 0 || !continues(heading, all[i - 1], console))
    .map((heading, i, all) => {
      const end = Math.min(heading.at + MAX_REPORT, all.at(i + 1)?.at ?? Infinity);
      return { ...heading, frames: framesIn(console.slice(heading.at, end), module) };
    })
    .filter(({ id }) => id !== PROVOKED);
}
