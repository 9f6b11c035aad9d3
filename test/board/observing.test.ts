import { expect, test } from 'vitest';
import {
  ACK,
  CONFIG,
  GO,
  LD_THR,
  NES,
  RX,
  RX_EOF,
  STATISTICS,
  STOP,
  TX_EOC,
  TX_EOF,
} from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { Rig, faithful } from '../support/rig.ts';

function eventsOf(rig: Rig, ...types) {
  const events = [];
  const stop = rig.card.context.stream.subscribe(types, (event) =>
    events.push({ ...event, data: event.data && Buffer.from(event.data).toString('hex') }),
  );
  return Object.assign(events, { stop });
}

test('the totals count each frame, byte, interrupt and check, and each drop by its reason', () => {
  const rig = new Rig();
  rig.arrive(frame());
  rig.up().listen();
  rig.send(frame(100), frame(200));
  for (const bytes of [frame(70), frame(60, 0, '02:00:00:00:00:09')]) rig.arrive(bytes);
  rig.wait();
  rig.timed.inject('adapter-check', 4);
  rig.arrive(frame());
  expect(rig.card.snapshot().counters).toMatchObject({
    txFrames: 2,
    txBytes: 300,
    rxFrames: 1,
    rxBytes: 70,
    interrupts: 1,
    adapterChecks: 1,
  });
  expect(rig.drops).toEqual({ 'in-reset': 1, 'address-filter': 1, 'rx-stopped': 1 });
});

test('a snapshot shows each block as it would read, and where each channel stands', () => {
  const rig = new Rig().up();
  const states = () => rig.card.snapshot().channels.map(({ state }) => state);
  expect(states()).toEqual(['idle', 'idle', 'idle']);
  rig.listen();
  const lists = rig.send(frame(100), frame(200));
  const { config, host, phys, channels } = rig.card.snapshot();
  expect([config.readUInt32LE(0), host.readUInt16LE(0xa)]).toEqual([0xb0110e11, TX_EOF]);
  expect(phys.map(({ address, registers }) => [address, registers.readUInt16LE(4)]).sort()).toEqual([
    [1, 0x2000],
    [31, 0x4000],
  ]);
  expect(channels[0]).toMatchObject({
    completions: 2,
    completed: [
      { address: lists[0], cstat: 0x7000, size: 100 },
      { address: lists[1], cstat: 0x7800, size: 200 },
    ],
  });
  expect(states()).toEqual(['ended', 'idle', 'running']);
  rig.command(STOP | RX);
  expect(states()[2]).toBe('stopped');
});

test.each([false, true])(
  'the events tell each transfer, with the bytes that no other event has (by message: %s)',
  (slow) => {
    const rig = new Rig().up();
    rig.slowDma = slow;
    const events = eventsOf(rig, 'go', 'dma', 'dmaDone');
    const [list] = rig.send(frame());
    while (rig.finishDma());
    const fetched = expect.stringMatching(/^0{8}00303c00/);
    const only = (wanted: string) => events.filter(({ type }) => type === wanted);
    expect(only('go')).toMatchObject([{ channel: 0, list }]);
    expect(only('dma')).toMatchObject([
      { purpose: 'list', write: false, address: list, data: slow ? undefined : fetched },
      { purpose: 'data', length: 60, data: slow ? undefined : frame().toString('hex') },
      { purpose: 'status', write: true, address: list + 4, data: '00783c00' },
    ]);
    expect(only('dmaDone').map(({ data }) => data)).toEqual(
      slow ? [fetched, frame().toString('hex'), undefined] : [],
    );
  },
);

test('the events tell each input, to each listener until it stops', () => {
  const rig = faithful();
  const [events, others] = [
    eventsOf(rig, 'access', 'cable', 'fault', 'check', 'congestion'),
    eventsOf(rig, 'delay', 'cable'),
  ];
  rig.write(CONFIG, 0x3c, 1, 9);
  rig.read(CONFIG, 0x3c, 1);
  rig.timed.setCongested(true);
  rig.timed.inject('adapter-check', 4);
  events.stop();
  rig.plug('auto:10half');
  expect([...events]).toMatchObject([
    { type: 'access', write: true, offset: 0x3c, value: 9 },
    { type: 'access', write: false, value: 9 },
    { congested: true },
    { fault: 'adapter-check', count: 4 },
    { word: 4 },
  ]);
  expect(others.slice(0, 2)).toMatchObject([
    { partner: 0x21 },
    { task: 'negotiation', microseconds: 1_500_000 },
  ]);
});

test('the card is settled once every frame and interrupt has been dealt with', () => {
  const rig = new Rig().up();
  const steps = [
    () => {},
    () => [rig.timed.inject('tx-hang', 1), rig.send(frame())],
    () => rig.timed.inject('clear', 1),
    () => rig.ack(TX_EOF),
    () => rig.ack(TX_EOC),
    () => rig.timed.force({ bytes: frame(), length: 60, flags: 0 }),
    () => rig.listen(),
    () => rig.ack(RX_EOF),
  ];
  const settled = steps.map((step) => [step(), rig.wait(), rig.card.gauges.settled].at(-1));
  expect(settled).toEqual([true, false, false, false, true, false, false, true]);
});

test('a counter that is filled past half interrupts until it is read, whatever others are read', () => {
  const rig = new Rig().up();
  rig.timed.inject('counter-overflow', 1);
  rig.timed.inject('counter-overflow', 12);
  expect([rig.cause(), rig.dio(0x30, 4), rig.cause()]).toEqual([STATISTICS, 0xb03050, STATISTICS]);
  expect([rig.dio(0x42), rig.cause()]).toEqual([0xc2, 0]);
});

test.each([
  ['Tx0 list 00001000: its frame has 42 bytes', (rig) => rig.send(frame(42))],
  ['Tx0 list 00001000: its frame has 2000 bytes', (rig) => rig.send(frame(2000))],
  [
    'Tx0 list 00001000: its size is 61 and its buffers hold 60 bytes',
    (rig) => rig.go(rig.list(0x1000, [rig.buffer(60)], { size: 61 })),
  ],
  [
    'Tx0 list 00001002: the chip reads it at 00001000',
    (rig) => rig.go(rig.list(0x1000, [rig.buffer(60)]) + 2),
  ],
  ['Tx0 list 00200000: list read of 88 bytes at address 00200000', (rig) => rig.go(0x200000)],
  ['Rx list 00001000: the channel is still at Rx list 00008000', (rig) => [rig.listen(), rig.go(0x1000, RX)]],
  ['HOST_CMD: 00000100 sets bits 00000100', (rig) => rig.command(0x100)],
  ['HOST_CMD: Ld_Thr came with EOC, RT or Nes set: 00042001', (rig) => rig.command(LD_THR | NES | 1)],
  ['HOST_CMD: 2 Rx EOF acknowledged with 0 pending', (rig) => rig.ack(RX_EOF, 2)],
  ['HOST_CMD: 2 Tx0 EOC acknowledged with 0 pending', (rig) => rig.ack(TX_EOC, 2)],
  ['HOST_CMD: 80400000 selects Tx channel 2', (rig) => rig.command(GO | (2 << 21))],
  ['HOST_CMD: 202C0001 selects Rx channel 1', (rig) => rig.command(ACK | RX | NES | (1 << 21) | 1)],
  [
    'CH_PARM: DIO_DATA was used between writing it and GO',
    (rig) => [rig.out(4, 4, 0x1000), rig.dio(0), rig.command(GO)],
  ],
])('a finding says "%s"', (report, mistake) => {
  const rig = new Rig().up();
  mistake(rig);
  expect(rig.reports[0]).toBe(report);
});
