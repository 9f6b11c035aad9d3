import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, chmodSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { readAsTab } from '../../scripts/bench/tab-reader.ts';
import { isOwners } from '../../src/inspector/access.ts';
import { userKey } from '../../src/inspector/secret.ts';
import { Inspector } from '../../src/inspector/server.ts';
import { liveSource } from '../../src/inspector/live-source.ts';
import { succeed } from '../support/commands.ts';
import { TX_EOF } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { scratchPath, serve } from '../support/served.ts';
import { lookAt } from '../support/tab.ts';

async function inspected(screen?: string) {
  const card = await serve();
  const inspector = await Inspector.listen('0', screen);
  onTestFinished(() => inspector.close());
  const url = inspector.show(liveSource(card.adapter));
  const statusOf = async (path: string, headers = {}, body?: string) => {
    const [response] = await once(
      request(url, {
        path: new URL(url).pathname + path.slice(1),
        headers,
        method: body ? 'POST' : 'GET',
      }).end(body),
      'response',
    );
    return response.resume().statusCode;
  };
  return { card, inspector, url, statusOf, history: () => lookAt(url) };
}

test("it listens on loopback, and refuses another site's request", async () => {
  const { card, url, statusOf } = await inspected();
  await expect(once(connect(Number(new URL(url).port), '127.0.0.2'), 'connect')).rejects.toThrow(
    'ECONNREFUSED',
  );
  for (const headers of [
    { Host: 'localhost.evil.test' },
    { Origin: 'http://evil.test' },
    { Origin: 'null' },
    { 'Sec-Fetch-Site': 'cross-site' },
    { 'Sec-Fetch-Site': 'same-site' },
    { Origin: 'http://127.0.0.1:1' },
  ]) {
    expect([
      await statusOf('/save', headers, '[]'),
      await statusOf('/control', headers, '["link","down"]'),
    ]).toEqual([403, 403]);
  }
  expect(card.control('status').cable.plugged).toBe(true);
  expect(await statusOf('/control', { Origin: new URL(url).origin }, '["link","down"]')).toBe(204);
  expect(card.control('status').cable.plugged).toBe(false);
});

/** An inspector whose screen greets, and then echoes. `greeting` is the first thing that a viewer gets, or its error. */
async function withScreen() {
  const path = scratchPath('screen');
  const screen = createServer((socket) =>
    socket
      .on('error', () => {})
      .pipe(socket)
      .write('RFB'),
  ).listen(path);
  onTestFinished(() => void screen.close());
  const made = await inspected(path);
  const greeting = (headers = {}) => {
    const viewer = new WebSocket(`${made.url.replace('http', 'ws')}screen`, { headers });
    return once(viewer, 'message').then(
      ([bytes]) => String(bytes),
      ({ message }) => message,
    );
  };
  return { ...made, greeting };
}

test("the screen's socket is refused to another site too", async () => {
  const { greeting } = await withScreen();
  expect(await greeting({ 'Sec-Fetch-Site': 'same-origin' })).toBe('RFB');
  for (const headers of [
    { 'Sec-Fetch-Site': 'cross-site' },
    { Origin: 'http://evil.test' },
    { Host: 'evil.test' },
  ])
    expect(await greeting(headers)).toContain('403');
});

test('no route or socket answers without the whole secret, and no refusal gives it away', async () => {
  const { card, inspector, url } = await withScreen();
  inspector.offerSave(() => expect.unreachable());
  const { port, pathname } = new URL(url);
  const secret = pathname.slice(1, -1);
  const { key } = await lookAt(url);
  const upgrade = `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==`;
  const ask = (method: string, path: string, headers = 'Connection: close') => {
    const socket = connect(Number(port), '127.0.0.1');
    socket.write(`${method} ${path} HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n\r\n`);
    return text(socket);
  };
  const near = secret.slice(0, -1);
  for (const prefix of [
    '/',
    '//',
    `/${near}/`,
    `/${near}x/`,
    `/${secret}0/`,
    `/x/../`,
    `/${'%00'.repeat(32)}/`,
  ]) {
    const replies = await Promise.all([
      ...['', 'main.js', 'style.css'].map((path) => ask('GET', prefix + path)),
      ...['tab', 'screen'].map((path) => ask('GET', prefix + path, upgrade)),
      ask('POST', `${prefix}save`),
      ask('POST', `${prefix}control`, 'Connection: close\r\nContent-Length: 15\r\n\r\n["link","down"]'),
    ]);
    expect(replies.map((reply) => reply.split(' ')[1])).toEqual(Array(7).fill('403'));
    expect(replies.join()).not.toMatch(new RegExp(`${near}|${key}`));
  }
  expect(card.control('status').cable.plugged).toBe(true);
  expect(await ask('GET', `${pathname}none`)).toMatch(/ 404 [^]*Referrer-Policy: same-origin/);
});

test("a user's key is private and lasts, and a file that others could know is not used", () => {
  const path = scratchPath('key');
  const key = userKey(path);
  // As a second run does that found the file empty too.
  appendFileSync(path, randomBytes(32));
  expect([userKey(path), statSync(path).mode & 0o777]).toEqual([key, 0o600]);

  const link = scratchPath('link');
  symlinkSync(path, link);
  const others = [userKey(link), userKey(`${path}/none`), userKey(`${path}/none`)];
  const disguise = vi.spyOn(process, 'geteuid').mockReturnValue(process.geteuid() + 1);
  others.push(userKey(path));
  disguise.mockRestore();
  chmodSync(path, 0o644);
  others.push(userKey(path));
  expect(new Set([key, ...others].map((one) => one.toString('hex'))).size).toBe(6);
});

test("another user's connection is refused, on the screen's socket too", async () => {
  const { card, url, statusOf, greeting } = await withScreen();
  const { port, pathname } = new URL(url);
  const mapped = connect(Number(port), '::ffff:127.0.0.1').on('error', () => {});
  mapped.write(`POST ${pathname}save HTTP/1.0\r\nHost: localhost\r\n\r\n`);
  // A kernel with no IPv6 has no such connections.
  expect(await once(mapped, 'data').then(String, () => ' 404 ')).toContain(' 404 ');

  // Only root could be another user, so the server takes itself for one.
  const disguise = vi.spyOn(process, 'geteuid').mockReturnValue(process.geteuid() + 1);
  onTestFinished(() => disguise.mockRestore());
  expect([await statusOf('/control', {}, '["link","down"]'), await greeting()]).toEqual([
    403,
    expect.stringContaining('403'),
  ]);
  expect(card.control('status').cable.plugged).toBe(true);
});

test("a connection that is closed at once is nobody's, though the kernel lists it as root's", async () => {
  const listener = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  onTestFinished(() => void listener.close());
  await once(listener, 'listening');
  const client = connect(listener.address().port, '127.0.0.1');
  const [[accepted]] = await Promise.all([once(listener, 'connection'), once(client, 'connect')]);
  onTestFinished(() => void accepted.destroy());
  expect(await isOwners(accepted)).toBe(true);
  await once(client.destroy(), 'close');
  expect(await isOwners(accepted)).toBe(false);
});

test.each([
  ['/../../package.json', undefined, 404],
  ['//', undefined, 404],
  ['/control', '{', 400],
  ['/control?id=of-a-card-that-has-gone', '["link","down"]', 409],
  ['/save', '[]', 404],
  ['/control', '["forward","add","tcp::1-:1"]', 400],
  ['/control', `["${'x'.repeat(2000)}"]`, 413],
])('bad request %# to %s is refused, and the server goes on', async (path, body, status) => {
  const { statusOf } = await inspected();
  expect([await statusOf(path, {}, body), await statusOf('/control', {}, '["link","up"]')]).toEqual([
    status,
    204,
  ]);
});

test("a tab's socket is refused to another site, and closed on anything but a query", async () => {
  const { url, history } = await inspected();
  const open = (headers = {}) => new WebSocket(`${url.replace('http', 'ws')}tab`, { headers });
  await expect(once(open({ Origin: 'http://evil.test' }), 'open')).rejects.toThrow('403');
  for (const query of [
    '{',
    'null',
    '{"serial":0,"card":-1}',
    '{"serial":0,"card":0,"time":0.5}',
    ' '.repeat(2000),
  ]) {
    const tab = open().on('open', () => tab.send(query));
    expect((await once(tab, 'close'))[0]).toBe(query.length > 1024 ? 1009 : 1008);
  }
  expect(await history()).toHaveProperty('status');
});

test("the benchmark's reader gets update after update, with the frames", async () => {
  const { card, url } = await inspected();
  const reader = await readAsTab(url);
  card
    .attach()
    .up()
    .transmit(...Array(100).fill(frame()));
  const [bytes] = await once(reader, 'message');
  expect(JSON.parse(String(bytes)).frames).toHaveLength(100);
});

test('looking is no input to the card, and clears neither a counter nor a latch', async () => {
  const { card, history } = await inspected();
  const driver = card.attach().up();
  driver.transmit(frame());
  card.control('fault', 'jabber');
  const stop = card.adapter.card.context.stream.subscribe(['access', 'mii'], () => expect.unreachable());
  await history();
  const registers = (await history()).registers.flatMap((group) => group.registers);
  stop();
  expect(registers).toContainEqual(expect.objectContaining({ name: 'TxGood', value: '000001' }));
  expect([driver.dio(0x30), driver.mii(1, 1) & 2]).toEqual([1, 2]);
});

test('the chains say who owns each list, where the chip is, and why a channel has stopped', async () => {
  const { card, history } = await inspected();
  const driver = card.attach().up();
  const lists = driver.listen(3);
  card.arrive(frame());
  driver.take(lists[0]);
  driver.transmit(frame());
  const [tx, unused, rx] = (await history()).chains;
  expect([tx.state, unused.state, rx.state]).toEqual([
    expect.stringContaining('end of its chain'),
    expect.stringContaining('Not started'),
    'Running',
  ]);
  expect(rx.lists.map(({ address, owner, current }) => `${address} ${owner} ${current}`)).toEqual([
    '00008000 done false',
    '00008058 chip true',
    '000080B0 chip false',
  ]);
  card.control('fault', 'adapter-check', '3');
  expect((await history()).chains[2].state).toContain('master abort');
});

test("history is bounded, and a finding's surroundings outlast it", async () => {
  const { card, history } = await inspected();
  const driver = card.attach().up();
  driver.command(0x100);
  driver.transmit(frame(60, 0, '02:00:00:00:00:77'));
  for (let i = 0; i < 25; i++) driver.ack(TX_EOF, driver.transmit(...Array(100).fill(frame())).length);
  for (let i = 0; i < 2000; i++) driver.in(4, 4);
  const { lines, frames, around } = await history();
  expect([lines.length, frames.length, lines.some(({ kind }) => kind === 'finding')]).toEqual([
    2000,
    500,
    false,
  ]);
  expect(around['reserved-bits'].map(({ text }) => text).join('\n')).toMatch(
    /HOST_CMD = 00000100\nreserved-bits: [^]*GO Tx0[^]*> 02:00:00:00:00:77/,
  );
});

test('a tab that does not read is skipped, not queued for', async () => {
  const { card, inspector, url, statusOf } = await inspected();
  const driver = card.attach().up();
  const tab = await readAsTab(url);
  onTestFinished(() => tab.terminate());
  tab.pause();
  for (let serial = 1; serial < 200; serial++) {
    tab.send(JSON.stringify({ serial, card: 0, table: 'both' }));
    driver.ack(TX_EOF, driver.transmit(...Array(20).fill(frame(1500))).length);
    await statusOf('/control', {}, '["link","up"]');
  }
  const [{ socket }] = inspector['tabs'];
  expect([socket.bufferedAmount > 0, socket.bufferedAmount < 1 << 20]).toEqual([true, true]);
});

test('of a giant frame only the start is kept, with its true length', async () => {
  const { card, history } = await inspected();
  const giant = frame(60_000);
  // IPv4 of 59,986 bytes, carrying TCP with a 20-byte header.
  giant.fill(0, 12, 54).write('0800' + '4500ea52' + '00000000' + '4006', 12, 'hex');
  giant[46] = 0x50;
  card.attach().up().transmit(giant);
  const { lines, frames, pcapngHeader } = await history();
  expect(frames[0]).toMatchObject({ length: 60_000, info: expect.stringContaining('len 59946') });
  expect(lines.map(({ text }) => text)).toContainEqual(
    expect.stringMatching(/^#\d+ tx 60000 bytes.*len 59946/),
  );
  const capture = scratchPath('frames.pcapng');
  const [{ data, pcapng }] = frames;
  const parts = [pcapngHeader, pcapng[0], data, pcapng[1]];
  writeFileSync(capture, Buffer.concat(parts.map((part) => Buffer.from(part, 'base64'))));
  const fields = ['-T', 'fields', '-e', 'frame.cap_len', '-e', 'frame.len'];
  expect(await succeed(['tshark', '-n', '-r', capture, ...fields])).toMatch(/^2048\t60000\n/);
});
