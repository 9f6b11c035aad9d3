import { Mutex } from 'async-mutex';
import type { Port } from './port.ts';

const TIMEOUT_MS = 120_000;

/** Runs a QMP command and returns its result. */
export type Qmp = (command: string, parameters?: object) => Promise<unknown>;

/** Speaks QMP on a port that QEMU was given with -qmp. */
export function qmpOn(port: Port, onEvent?: (event: string, data: unknown) => void): Qmp {
  let partial = '';
  port.onData = (bytes) => {
    const lines = (partial + bytes.toString('latin1')).split('\n');
    partial = lines.pop() ?? '';
    for (const line of lines.filter((text) => text.includes('"event": '))) {
      const { event, data } = JSON.parse(line) as { event?: string; data?: unknown };
      if (event) onEvent?.(event, data);
    }
  };
  // A reply that is waited for out of turn could be skipped by another's match.
  const turns = new Mutex();
  let requests = 0;
  port.write('{"execute":"qmp_capabilities"}\n');
  return async (execute, parameters = {}) => {
    const id = `request-${++requests}`;
    const [line] = await turns.runExclusive(() => {
      port.write(`${JSON.stringify({ execute, arguments: parameters, id })}\n`);
      return port.expect(new RegExp(`^.*"${id}".*\n`, 'm'), TIMEOUT_MS, execute);
    });
    const reply = JSON.parse(line) as { return?: unknown; error?: { desc: string } };
    if (reply.error) throw new Error(`QEMU refused ${execute}: ${reply.error.desc}`);
    return reply.return;
  };
}

const WIDTHS = { 1: 'b', 2: 'h', 4: 'w' };

/** Reads one of the guest's I/O ports. */
export async function inPort(qmp: Qmp, port: number, width: 1 | 2 | 4): Promise<number> {
  const reply = await qmp('human-monitor-command', { 'command-line': `i /${WIDTHS[width]} ${port}` });
  return Number(/= (0x\w+)/.exec(String(reply))?.[1]);
}

export async function outPort(qmp: Qmp, port: number, width: 1 | 2 | 4, value: number): Promise<void> {
  await qmp('human-monitor-command', { 'command-line': `o /${WIDTHS[width]} ${port} ${value}` });
}

/** Such as `running`, `paused` or `debug`. */
export async function runState(qmp: Qmp): Promise<string> {
  return ((await qmp('query-status')) as { status: string }).status;
}

const stops = new WeakMap<Qmp, Mutex>();

/** Does work while the guest stands. Such works take turns, so that none lets the guest go on during another. */
export function whileStopped<Result>(qmp: Qmp, work: () => Promise<Result>): Promise<Result> {
  const turns = stops.get(qmp) ?? new Mutex();
  stops.set(qmp, turns);
  return turns.runExclusive(async () => {
    if (!['running', 'suspended'].includes(await runState(qmp))) return work();
    await qmp('stop');
    // If QEMU has ended, the work either meant that or has failed by it.
    return work().finally(() => qmp('cont').catch(() => {}));
  });
}
