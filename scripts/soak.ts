import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cardArguments } from '../src/vm/qemu/arguments.ts';
import { HeadlessGuest } from '../src/vm/headless.ts';
import { hostServices } from './host-services.ts';
import { ServerProcess } from './server-process.ts';

const { values: options } = parseArgs({ options: { minutes: { type: 'string', default: '10' } } });
const TRANSFERS_PER_STEP = 4;
/** Resident memory wanders by about this much with the garbage collector. */
const MEMORY_SLACK_MB = 10;
/** The last transfer's two connections may still be closing. */
const DESCRIPTOR_SLACK = 2;

const host = await hostServices(16);
const server = await ServerProcess.start(['--log-level', 'warn']);
let transfers = 0;

/** Downloads and uploads at once. */
async function transfer(machine: HeadlessGuest): Promise<void> {
  const output = await machine.run(
    `(${host.upload('/tmp/kept')}; echo) >/tmp/uploaded & ${host.download()}; wait; cat /tmp/uploaded`,
  );
  if (output !== `${host.checksum}\n${host.checksum}`) throw new Error(`a checksum is wrong: ${output}`);
  transfers += 2;
}

async function goOnline(machine: HeadlessGuest): Promise<void> {
  await machine.run(`online && ${host.download()} && mv /tmp/file /tmp/kept`);
}

async function flap(): Promise<void> {
  await sleep(300);
  await server.control('link', 'down');
  await sleep(1500);
  await server.control('link', 'up');
}

/** Cuts the machine off in the middle of a transfer. */
async function underLoad(machine: HeadlessGuest, cut: () => Promise<void>): Promise<void> {
  await machine.run(`(${host.upload('/tmp/kept')} & ${host.download()}) >/dev/null & usleep 300000`);
  await cut();
}

async function traffic(machine: HeadlessGuest): Promise<void> {
  for (let i = 0; i < TRANSFERS_PER_STEP; i++) await Promise.all([transfer(machine), i % 2 === 1 && flap()]);
}

/** One QEMU's life. Returns what the server holds near its end, between transfers. */
async function cycle(): Promise<{ mb: number; descriptors: number; mappings: number }> {
  const machine = await HeadlessGuest.start({ qemuArgs: cardArguments(server.socket) }, console.error);
  await goOnline(machine);
  await traffic(machine);
  await underLoad(machine, () => machine.reset());
  await goOnline(machine);
  await traffic(machine);
  // Linux survives a reset only if it has no frame in flight.
  await machine.run('hush');
  await server.control('fault', 'adapter-check', '1');
  await machine.run('until dmesg | grep "Adaptor Error"; do usleep 100000; done; online');
  await traffic(machine);
  const held = { mb: server.residentMb, descriptors: server.descriptors, mappings: server.sharedMappings };
  await underLoad(machine, () => machine.kill());
  return held;
}

const end = Date.now() + Number(options.minutes) * 60_000;
const cycles = [];
while (cycles.length < 3 || Date.now() < end) {
  const held = await cycle();
  cycles.push(held);
  console.log(
    `cycle ${cycles.length}: ${transfers} checksums right; ${held.mb.toFixed(1)} MB, ${held.descriptors} descriptors, ${held.mappings} mappings`,
  );
}
await server.stop();

// The first cycle warms the server up.
const [, level] = cycles;
const last = cycles[cycles.length - 1];
const grew =
  last.mb > level.mb + MEMORY_SLACK_MB ||
  last.descriptors > level.descriptors + DESCRIPTOR_SLACK ||
  last.mappings > level.mappings;
console.log(
  grew ? 'FAILED: the server has grown.' : 'Passed: every checksum is right, and the server is level.',
);
process.exitCode = grew ? 1 : 0;
