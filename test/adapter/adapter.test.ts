import { once } from 'node:events';
import { readFileSync, readdirSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { expect, test, vi } from 'vitest';
import { askCard } from '../../src/server/control/socket.ts';
import { createLog } from '../../src/server/adapter/log.ts';
import { scratchPath, serve } from '../support/served.ts';
import { TwoWire } from '../support/two-wire.ts';

test('the package exports only what it means to keep', async () => {
  expect(Object.keys(await import('thunderlan')).sort()).toEqual([
    'boards',
    'scenarios',
    'testDriver',
    'withGuest',
  ]);
});

test.each(['02:AB:cd:00:00:01', '02-ab-CD-00-00-01'])('%s is a MAC address', async (mac) => {
  expect((await serve({ mac })).control('status').mac).toBe('02:ab:cd:00:00:01');
});

test("an EEPROM file is made, replaced whole on the guest's writes, and used again", async () => {
  const eeprom = scratchPath('eeprom');
  const card = await serve({ eeprom, mac: '02:00:00:00:00:01' });
  const { ino } = statSync(eeprom);
  new TwoWire(card.attach().up()).write(0x88, 0x99);
  await vi.waitUntil(() => readFileSync(eeprom)[0x88] === 0x99, 10_000);
  expect([statSync(eeprom).ino === ino, readdirSync(dirname(eeprom))]).toEqual([false, ['eeprom']]);
  expect((await serve({ eeprom })).control('status').mac).toBe('02:00:00:00:00:99');
});

test('an EEPROM write just before the end is not lost', async () => {
  const eeprom = scratchPath('eeprom');
  const card = await serve({ eeprom });
  const driver = card.attach().up();
  new TwoWire(driver).write(0, 0x42);
  driver.client.close();
  await card.adapter.close();
  expect(readFileSync(eeprom)[0]).toBe(0x42);
});

test('a ROM file is served in region 6', async () => {
  const { client } = (await serve({ rom: 'LICENSE' })).attach();
  expect(client.read(6, 0, 4)).toBe(readFileSync('LICENSE').readUInt32LE(0));
});

test('a rule that is turned off is neither logged nor counted', async () => {
  const card = await serve({ rules: 'no-reserved-bits' });
  const driver = card.attach().up();
  driver.command(0x100);
  driver.setDio(4, 1);
  expect([card.control('status').findings.length, card.log]).toEqual([
    1,
    [expect.stringMatching(/^setup-out-of-reset: NetConfig.*guide A.3.5/)],
  ]);
});

test.each([
  [['fault', '__proto__'], 'no fault'],
  [['fault', 'adapter-check', '8'], 'from 1 to 7'],
  [['fault', 'crc', '1.5'], 'whole number'],
  [['fault', 'delay'], 'needs a number'],
  [['link', 'partner', '1000full'], 'no link partner'],
  [['forward', 'add', 'tcp::1-:1'], 'need --netdev user'],
  [['status', 'now'], 'is no request'],
  [[7], 'list of words'],
  [['x'.repeat(5000)], 'at most 4096'],
])('the control socket refuses request %#, and goes on', async (words, reason) => {
  const control = scratchPath('control');
  await serve({ control });
  await expect(askCard(control, words)).rejects.toThrow(reason);
  expect((await askCard(control, ['status'])).faults).toEqual({});
});

test('the control socket answers bytes that are no MessagePack with an error', async () => {
  const control = scratchPath('control');
  await serve({ control });
  expect(String((await once(connect(control).end(Buffer.of(0xdc, 0xff)), 'data'))[0])).toContain(
    'not MessagePack',
  );
});

test('the log keeps terminal controls out', () => {
  const lines = [];
  createLog('info', (line) => lines.push(JSON.parse(line).msg)).warn('a\x1b[2J\nb');
  expect(lines).toEqual(['a\\x1B[2J\\x0Ab']);
});

test('status hints how far a driver got that never starts the card, and that is no finding', async () => {
  const card = await serve();
  const hint = () => card.control('status').hint;
  const driver = card.attach();
  expect(hint()).toBeUndefined();
  driver.read(7, 0, 4);
  expect(hint()).toMatch(/as far as reading config space.*Vendor = 0E11/);
  driver.write(7, 4, 2, 7);
  new TwoWire(driver).read(4);
  expect(hint()).toMatch(/as far as reading the EEPROM.*EEPROM read 04 = D7$/);
  driver.mii(1, 3);
  expect(hint()).toMatch(/as far as talking to the PHYs.*PHY 1 id2 = 5C01$/);
  driver.up().dio(0x0c);
  expect(hint()).toMatch(/out of reset.*DefRevision = 30$/);
  driver.listen();
  new TwoWire(driver).read(4);
  expect([hint(), card.adapter.card.context.events.access]).toEqual([undefined, undefined]);
  driver.command(0x8000);
  new TwoWire(driver).read(5);
  expect([hint(), card.control('status').findings]).toEqual([expect.stringMatching(/EEPROM read 05/), []]);
});
