import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parseBoard } from '../../src/server/adapter/spelling.ts';
import { readEeprom } from '../../src/server/adapter/eeprom-file.ts';
import { factoryImage } from '../../src/device/board/eeprom-image.ts';
import { thunderlan } from '../support/commands.ts';
import { MAC, octets } from '../support/frames.ts';
import { scratchPath, serve } from '../support/served.ts';
import { TwoWire } from '../support/two-wire.ts';

const IMAGE = factoryImage(parseBoard('netelligent-100'), octets('00:80:5f:12:34:56'));
// Characters that look like more hex.
IMAGE.write('ab cd 0123456789', 0x20);

function fileOf(content: string | Buffer) {
  const path = scratchPath('eeprom');
  writeFileSync(path, content);
  return path;
}

const rows = (width = 16) =>
  Array.from({ length: 256 / width }, (_, i) => IMAGE.subarray(width * i, width * (i + 1)));
const offset = (at: number, digits: number) => at.toString(16).padStart(digits, '0');
const groups = (row: Buffer, size: number) =>
  row
    .toString('hex')
    .match(new RegExp(`.{${2 * size}}`, 'g'))
    .join(' ');
const characters = (row: Buffer) => row.toString('latin1').replace(/[^ -~]/g, '.');
const xxd = (width: number, size: number) =>
  rows(width)
    .map((row, i) => `${offset(width * i, 8)}: ${groups(row, size)}  ${characters(row)}\n`)
    .join('');

const DUMPS = {
  'ethtool -e': `Offset\t\tValues\n------\t\t------\n${rows()
    .map((row, i) => `0x${offset(16 * i, 4)}:\t\t${groups(row, 1)} \n`)
    .join('')}`,
  xxd: xxd(16, 2),
  'xxd -u -g 1 -c 8': xxd(8, 1).toUpperCase(),
  'xxd -p': `${IMAGE.toString('hex').replace(/.{60}/g, '$&\n')}\n`,
  'hexdump -C': `${rows()
    .map((row, i, all) =>
      i > 0 && row.equals(all[i - 1])
        ? '*'
        : `${offset(16 * i, 8)}  ${groups(row, 1).replace(/^.{24}/, '$& ')}  |${characters(row)}|`,
    )
    .join('\n')
    .replace(/(\n\*)+/g, '\n*')}\n00000100\n`,
};

const SAVED: Record<string, (text: string) => string | Buffer> = {
  'as printed': (text) => text,
  'on Windows': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'by PowerShell': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'as big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'on an old Mac': (text) => text.replaceAll('\n', '\r').trimEnd(),
  'from a terminal': (text) => `# ethtool -e eth0\n${text.replaceAll('ff', '\x1b[1;34mff\x1b[0m')}# `,
  'from a mail': (text) => `\`\`\`\n${text.replace(/^/gm, '>   ').replace(/[ \t]+/g, '\u00a0')}\n\`\`\`\n`,
};

describe.each(Object.entries(DUMPS))('a dump by %s', (_, text) => {
  test.each(Object.keys(SAVED))('opens, saved %s', (way) => {
    expect(readEeprom(fileOf(SAVED[way](text)))).toMatchObject({ image: IMAGE, isDump: true });
  });
});

test('a dump that is as long as an image is still a dump', () => {
  const text = `00000000  ${'ff '.repeat(16)}\n*\n00000100\n`.padEnd(256, '\n');
  expect(readEeprom(fileOf(text))).toMatchObject({ image: Buffer.alloc(256, 0xff), isDump: true });
});

test.each([
  [DUMPS.xxd.replace(/^00000030.*\n/m, ''), 'lacks the bytes from offset 0x0030'],
  [DUMPS['ethtool -e'].slice(0, -10), 'lacks the bytes from offset 0x00fd'],
  [DUMPS.xxd + DUMPS.xxd, 'twice or out of order'],
  [`${DUMPS.xxd}00000100: ffff\n`, 'more than 256 bytes'],
  [DUMPS.xxd.replaceAll(':', ''), 'is no dump'],
  ['', 'has 0 bytes'],
])('bad file %# is refused with its reason', (text, reason) => {
  expect(() => readEeprom(fileOf(text))).toThrow(reason);
});

test('an image is saved beside what a killed run with the same process id left, as in a container', async () => {
  const eeprom = scratchPath('new');
  writeFileSync(`${eeprom}.${process.pid}.tmp`, '');
  await serve({ eeprom });
  expect(readFileSync(eeprom)).toHaveLength(256);
});

test('a card runs on a dump, and never writes to it', async () => {
  const eeprom = fileOf(DUMPS['hexdump -C']);
  const card = await serve({ eeprom, board: 'netelligent-100' });
  const driver = card.attach().up();
  new TwoWire(driver).write(0x40, 1, 2);
  expect([card.control('status').mac, new TwoWire(driver).read(0x41)[0]]).toEqual(['00:80:5f:12:34:56', 2]);
  driver.client.close();
  await card.adapter.close();
  expect([readFileSync(eeprom, 'utf8'), card.log]).toEqual([
    DUMPS['hexdump -C'],
    [expect.stringContaining('is a dump')],
  ]);
});

test("an image of the first release is used as it is, with one warning that its maker's driver would refuse it", async () => {
  const original = readFileSync('test/samples/v1.eeprom');
  const eeprom = fileOf(original);
  const card = await serve({ eeprom });
  expect(new TwoWire(card.attach().up()).read(0, 256)).toEqual(original);
  const { mac } = card.control('status');
  expect([mac, readFileSync(eeprom)]).toEqual([
    original.toString('hex', 0x83, 0x89).replace(/..\B/g, '$&:'),
    original,
  ]);
  expect(card.log).toEqual([
    expect.stringMatching(new RegExp(`^Compaq's own driver would refuse.* new file and --mac ${mac}$`)),
  ]);
  expect((await serve({ eeprom: scratchPath('new'), mac: MAC })).log).toEqual([]);
});

test('eeprom show decodes identity, address and records, and says which checksums hold', async () => {
  const { status, stdout } = await thunderlan(
    'eeprom',
    'show',
    fileOf(DUMPS.xxd.replace('56ae 4d', '56ae 4e')),
  );
  expect([status, stdout.replace(/ {2,}/g, '|').split('\n')]).toEqual([
    0,
    [
      'board|netelligent-100, Compaq Netelligent 10/100 TX PCI UTP',
      'address|00:80:5f:12:34:56',
      'identity|0e11:ae32, revision 10h, subclass 80h, MinGnt 00h, MaxLat 00h: checksum holds',
      'Compaq board record|at 00h: D1 03 00 6A D7 7A 78: checksum holds',
      'Compaq address record|at 80h: 82 08 00 00 80 5F 12 34 56 AE 4E 78: has a wrong checksum',
      '',
    ],
  ]);
  const blank = await thunderlan('eeprom', 'show', '--json', fileOf(Buffer.alloc(256, 0xff)));
  expect(JSON.parse(blank.stdout)).toMatchObject({ identity: { checksumHolds: false }, records: [] });
  expect(await thunderlan('eeprom', 'show', scratchPath('none'))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no file'),
  });
});
