import { execFileSync } from 'node:child_process';
import { openSync, statSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { EventLoop } from '../../src/host/loop.ts';
import { Capture } from '../../src/observe/capture/capture.ts';
import { selectRules } from '../../src/observe/rules/rules.ts';
import { Sink } from '../../src/observe/sink.ts';
import { Rig } from '../support/rig.ts';
import { cli, start, startServer, succeed, thunderlan } from '../support/commands.ts';
import { arpRequest, frame } from '../support/frames.ts';
import { recordScene } from '../support/recording.ts';
import { SocketDriver, scratchPath, serve } from '../support/served.ts';

const tshark = (source: string[], ...fields: string[]) => [
  'tshark',
  '-n',
  '-l',
  ...source,
  '-T',
  'fields',
  ...fields.flatMap((field) => ['-e', field]),
];

function makeFifo() {
  const path = scratchPath('fifo');
  execFileSync('mkfifo', [path]);
  return path;
}

function sendArp(socket: string) {
  const loop = new EventLoop();
  onTestFinished(() => loop.close());
  new SocketDriver(loop, socket).up().transmit(Buffer.concat([arpRequest('10.0.2.77')], 60));
}

test('tshark reads each frame with its direction, its time, why it was dropped, and what came before it', async () => {
  const { pcap } = await recordScene();
  const fields = [
    'frame.packet_flags_direction',
    'frame.len',
    '_ws.col.Protocol',
    'frame.comment',
    'frame.time_epoch',
  ];
  const rows = (await succeed(tshark(['-r', pcap], ...fields)))
    .trim()
    .split('\n')
    .map((row) => row.split('\t'));
  expect(
    rows.map(([direction, length, protocol, comment]) => [Number(direction), length, protocol, comment]),
  ).toEqual([
    [0, '14', '0x88b5', "no frame: the card's time 0"],
    [2, '42', 'ARP', expect.stringMatching(/^at \S+ s: cable in.*link 100 Mbit.*unpadded-frame: Tx0 list/)],
    [2, '60', 'ICMP', ''],
    [1, '70', '0x88b5', expect.stringMatching(/^dropped: crc-error,at \S+ s: injected crc 1$/)],
    [1, '80', '0x88b5', ''],
    [
      1,
      '90',
      '0x88b5',
      expect.stringMatching(/^dropped: unplugged,at \S+ s: cable out,at \S+ s: link down$/),
    ],
    [0, '14', '0x88b5', expect.stringMatching(/^no frame.*injected adapter-check 4.*adapter check 4/)],
  ]);
  expect(Math.abs(Number(rows[0][4]) - Date.now() / 1000)).toBeLessThan(3600);
});

test("Wireshark's number and time of a packet are the trace's", async () => {
  const { pcap, trace } = await recordScene();
  const packets = await succeed(
    tshark(
      ['-r', pcap, '-Y', 'frame.packet_flags_direction > 0'],
      'frame.time_relative',
      'frame.number',
      'frame.len',
    ),
  );
  const { stdout } = await thunderlan('trace', 'show', trace, '--only', 'frame');
  expect(stdout.replace(/^ *(\S+) +frame +#(\d+) .. (\d+).*/gm, '$1000\t$2\t$3')).toBe(packets);
  expect(packets).toMatch(/\t6\t90\n$/);
});

test.each(['slow reader', 'resume'])('frames keep their numbers and times past a %s', async (gap) => {
  const rig = new Rig().linked();
  const sink = new Sink(scratchPath('pcap'));
  const capture = new Capture(rig.card, sink, selectRules('all,no-unpadded-frame'));
  const slow = vi.spyOn(sink, 'backedUp', 'get');
  const stop = capture.start(0);
  rig.send(frame(61));
  slow.mockReturnValue(gap === 'slow reader');
  rig.send(frame(62), frame(63));
  slow.mockRestore();
  if (gap === 'resume') {
    stop();
    sink.rewind();
    capture.start(1e15);
  }
  for (let i = 0; i < 25; i++) rig.timed.inject('clear', 1);
  let sent;
  rig.card.context.stream.subscribe(['frame'], (event) => (sent = event));
  rig.send(frame(50));
  await sink.close();
  const fields = ['frame.number', 'frame.time_relative', 'frame.len', 'frame.comment'];
  const rows = (await succeed(tshark(['-r', sink.path], ...fields))).trim().split('\n');
  expect(rows.slice(2)).toEqual([
    expect.stringMatching(/^3\t.*not captured$/),
    expect.stringMatching(/^4\t.*not captured$/),
    expect.stringMatching(
      `^${sent.number}\t${(sent.time / 1e6).toFixed(9)}\t50\t(at [^,]*clear 1,){20}and 5 more$`,
    ),
  ]);
});

test('a FIFO feeds tshark live, even one that comes late', async () => {
  const fifo = makeFifo();
  sendArp((await startServer(['--netdev', 'none', '--pcap', fifo])).socket);
  const { output } = start(tshark(['-r', fifo], 'arp.dst.proto_ipv4'));
  await expect.poll(() => output.stdout, { timeout: 40_000 }).toBe('\n10.0.2.77\n');
});

test('standard output feeds tshark live, and carries nothing else', async () => {
  const socket = scratchPath('card');
  const pipe = openSync(makeFifo(), 'r+');
  const reader = start(tshark(['-r', '-'], 'arp.dst.proto_ipv4'), {
    stdio: [openSync(`/proc/self/fd/${pipe}`, 'r'), 'pipe', 'pipe'],
  });
  const server = start(cli('serve', '--socket', socket, '--netdev', 'none', '--pcap', '-'), {
    stdio: ['ignore', pipe, 'pipe'],
  });
  await vi.waitUntil(() => server.output.stderr.includes('vfio-user-pci'), 20_000);
  sendArp(socket);
  await expect.poll(() => reader.output.stdout, { timeout: 40_000 }).toBe('\n10.0.2.77\n');
});

test('a killed server leaves both recordings readable', async () => {
  const [pcap, trace] = [scratchPath('pcap'), scratchPath('trace')];
  const server = await startServer(['--netdev', 'none', '--pcap', pcap, '--trace', trace]);
  sendArp(server.socket);
  await vi.waitUntil(
    async () =>
      statSync(pcap).size > 150 && (await thunderlan('trace', 'show', trace)).stdout.includes('10.0.2.77'),
    20_000,
  );
  server.child.kill('SIGKILL');
  expect(await succeed(tshark(['-r', pcap], 'arp.dst.proto_ipv4'))).toBe('\n10.0.2.77\n');
  expect(await thunderlan('trace', 'replay', trace)).toMatchObject({ status: 0 });
});

test.each(['pcap', 'trace'])('a full disk stops --%s with an error, and not the card', async (kind) => {
  const card = await serve({ [kind]: '/dev/full' });
  await vi.waitUntil(() => card.log.length > 0, 10_000);
  card.attach().up().transmit(frame());
  expect([card.wire, card.log]).toEqual([[frame()], [expect.stringContaining('the disk is full')]]);
  expect(card.control('status').failures).toEqual(card.log);
});
