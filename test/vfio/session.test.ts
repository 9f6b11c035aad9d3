import { describe, expect, test } from 'vitest';
import { RegionAccess } from '../../protocol/payloads.ts';
import { describeStatus } from '../../src/cli/status-text.ts';
import { EventFd } from '../../src/host/eventfd.ts';
import { Alarm } from '../../src/host/loop.ts';
import { CONFIG, DUMMY, INTS_OFF, INTS_ON, REQ_INT, RESET } from '../support/driver.ts';
import { serve, words } from '../support/served.ts';

test('the version reply is no newer and no longer than the request', async () => {
  const client = (await serve()).connect();
  const request = Buffer.from('\0\0\0\0{"capabilities":{"max_msg_fds":16,"x":1}}\0');
  expect(client.request(1, request).toString()).toBe('\0\0\0\0{"capabilities":{"max_msg_fds":8}}\0');
});

test('the version reply names only capabilities that the client named', async () => {
  const client = (await serve()).connect();
  const request = Buffer.from(`\0\0\0\0{"capabilities":{"max_dma_maps":9,"unknown":"${'x'.repeat(200)}"}}\0`);
  expect(client.request(1, request).toString()).toBe('\0\0\0\0{"capabilities":{"max_dma_maps":65535}}\0');
});

test('DEVICE_FEATURE gets EINVAL and no warning', async () => {
  const card = await serve();
  expect(() => card.attach().client.request(16, words(8, 0x50006))).toThrow('errno 22');
  expect(card.log).toEqual([]);
});

test('it describes a PCI device with two BARs, config space, INTx and an error interrupt', async () => {
  const { client } = (await serve()).attach();
  expect(client.request(4, words(16, 0, 0, 0))).toEqual(words(16, 3, 9, 5));
  const region = (index: number) => client.request(5, words(32, 0, index, 0, 0, 0, 0, 0));
  expect([0, 1, 2, 3, 4, 5, 6, 7, 8].map((index) => region(index).readUInt32LE(16))).toEqual([
    16, 16, 0, 0, 0, 0, 65536, 256, 0,
  ]);
  expect(region(0)).toEqual(words(32, 3, 0, 0, 16, 0, 0, 0));
  const irq = (index: number) => client.request(7, words(16, 0, index, 0));
  expect([0, 1, 3].map(irq)).toEqual([words(16, 7, 0, 1), words(16, 1, 1, 0), words(16, 1, 3, 1)]);
});

test('a long read is cut into bus cycles, and a write is echoed without its data', async () => {
  const { client } = (await serve()).attach();
  expect(
    client
      .request(9, words(1, 0, CONFIG, 10))
      .subarray(16)
      .toString('hex'),
  ).toBe('0e11b000008002100080');
  expect(client.request(10, words(0x3c, 0, CONFIG, 4, 11))).toEqual(words(0x3c, 0, CONFIG, 4));
});

test('WRITE_MULTI does all of its writes, or none', async () => {
  const { client } = (await serve()).attach();
  const write = (offset: number, value: number) => words(offset, 0, CONFIG, 1, value, 0);
  expect(() => client.request(15, Buffer.concat([words(2, 0), write(0x3c, 9), write(256, 1)]))).toThrow(
    'errno 22',
  );
  expect(client.read(CONFIG, 0x3c, 1)).toBe(0);
  client.request(15, Buffer.concat([words(2, 0), write(0x3c, 9), write(0x0d, 64)]));
  expect([client.read(CONFIG, 0x3c, 1), client.read(CONFIG, 0x0d, 1)]).toEqual([9, 64]);
});

test('a bad No_reply write and then a bad read get exactly one reply, a bare header', async () => {
  const { client } = (await serve()).attach();
  client.post(10, words(999, 0, 0, 4, 0), [], 0x10);
  const id = client.post(9, RegionAccess.encode({ region: 0, offset: 999, count: 4 }));
  client.read(CONFIG, 0, 2);
  expect(client.replies).toEqual([{ id, command: 9, flags: 0x21, errno: 22, payload: Buffer.alloc(0) }]);
});

test('the next client finds the card as the last one left it, but without the bus', async () => {
  const card = await serve();
  const first = card.attach().up();
  first.setDio(0x44, 0x11);
  first.client.close();
  const second = card.attach();
  expect([second.dio(0x44), second.read(CONFIG, 4, 2), card.log]).toEqual([0x11, 3, []]);
  second.client.reset();
  expect(second.read(CONFIG, 4, 2)).toBe(0);
});

describe('INTx', () => {
  test('raised while masked gives one signal, after the unmask', async () => {
    const driver = (await serve()).attach().up();
    driver.client.intx('MASK');
    driver.command(REQ_INT);
    driver.wait();
    expect(driver.trigger.take()).toBe(0);
    driver.client.intx('UNMASK');
    driver.wait();
    expect(driver.trigger.take()).toBe(1);
  });

  test('is signalled again at each unmask while the cause lasts, and not after it', async () => {
    const driver = (await serve()).attach().up();
    driver.command(REQ_INT);
    driver.client.intx('UNMASK');
    expect(driver.trigger.take()).toBe(2);
    driver.ack(DUMMY);
    driver.client.intx('UNMASK');
    expect(driver.trigger.take()).toBe(0);
  });

  test('reminds a driver that read the cause and then did nothing', async () => {
    const driver = (await serve()).attach().up();
    driver.command(REQ_INT);
    driver.trigger.take();
    expect(driver.cause()).toBe(DUMMY);
    driver.client.intx('UNMASK');
    expect(driver.loop.runUntil(() => driver.client.closed, 20)).toBe(false);
    expect(driver.trigger.take()).toBe(1);
  });

  test('is not signalled anew at each access of a busy driver, but every 2 ms, and never late after an Ack', async () => {
    const alarms: Alarm[] = [];
    let now = 0;
    const alarm = (ring: () => void) => alarms[alarms.push(new Alarm(ring, () => {})) - 1];
    const driver = (await serve({}, { clock: { now: () => now, access() {}, alarm } })).attach().up();
    const pass = (microseconds: number) => {
      now += microseconds;
      for (const due of alarms.filter(({ at }) => at <= now)) {
        due.set(Infinity);
        due.ring();
      }
    };
    /** As QEMU makes them, 50 us apart. Returns how many cost an unmask. */
    const access = (count: number) => {
      let unmasks = 0;
      for (let i = 0; i < count; i++, pass(50)) {
        const raised = driver.trigger.take();
        driver.in(0xd, 1);
        if (raised) driver.client.intx('UNMASK');
        unmasks += raised;
      }
      return unmasks;
    };
    driver.command(REQ_INT);
    expect([access(33), access(400)]).toEqual([33, 10]);
    pass(2000);
    expect(access(2)).toBe(1);

    // A pin that falls during the wait leaves no signal behind.
    driver.ack(DUMMY);
    pass(10_000);
    expect(driver.trigger.take()).toBe(0);
    driver.command(REQ_INT);
    expect(access(33)).toBe(33);
  });

  test.each([
    ['a write to HOST_INT', (driver) => driver.out(0xa, 2, DUMMY), (driver) => driver.ack(0)],
    ['Ints off', (driver) => driver.command(INTS_OFF), (driver) => driver.command(INTS_ON)],
    ['an Ack', (driver) => driver.ack(DUMMY), (driver) => driver.command(REQ_INT)],
    ['Ad_Rst', (driver) => driver.command(RESET), (driver) => driver.command(INTS_ON | REQ_INT)],
    ['a PCI reset', (driver) => driver.client.reset(), (driver) => driver.up().command(REQ_INT)],
  ])('takes back an unread signal at %s, and needs no unmask for the next', async (_, lower, raise) => {
    const card = await serve();
    const actions = [];
    card.adapter.card.context.stream.subscribe(['line'], ({ action }) => actions.push(action));
    const driver = card.attach().up();
    driver.command(REQ_INT);
    lower(driver);
    expect(driver.trigger.take()).toBe(0);
    raise(driver);
    expect(driver.trigger.take()).toBe(1);
    driver.client.intx('UNMASK');
    expect(actions).toEqual(['signal', 'withdraw', 'signal', 'unmask', 'signal']);
  });

  test('awaits the unmask for a signal that was read, and leaves a stray one alone', async () => {
    const card = await serve();
    const driver = card.attach().up();
    driver.command(REQ_INT);
    driver.trigger.take();
    driver.ack(DUMMY);
    driver.command(REQ_INT);
    expect(driver.trigger.take()).toBe(0);
    card.adapter.server.strayInterrupt();
    driver.ack(DUMMY);
    expect(driver.trigger.take()).toBe(1);
  });

  test('that the guest has not answered for a second shows in the status', async () => {
    const card = await serve();
    const driver = card.attach().up();
    const text = () => describeStatus(card.control('status')).join('\n');
    driver.command(REQ_INT);
    driver.trigger.take();
    card.adapter.clock.jumpTo(card.adapter.clock.now() + 1e6);
    expect(text()).toContain('the guest has not answered');
    driver.ack(DUMMY);
    driver.client.intx('UNMASK');
    expect(text()).not.toContain('answered');
  });

  test('is unmasked by an eventfd, as under KVM', async () => {
    const driver = (await serve()).attach().up();
    const unmask = EventFd.create();
    driver.client.intx('UNMASK', unmask.fd);
    driver.command(REQ_INT);
    expect(driver.trigger.take()).toBe(1);
    unmask.signal();
    driver.wait();
    expect(driver.trigger.take()).toBe(1);
    unmask.close();
  });
});
