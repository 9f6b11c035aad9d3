import { expect, test } from 'vitest';
import { parseBoard } from '../../src/server/adapter/spelling.ts';
import { checkRecords, factoryImage, storeMac } from '../../src/device/board/eeprom-image.ts';
import { octets } from '../support/frames.ts';

const MAC = octets('00:80:5f:12:34:56');
const TI = { 70: '0022', 74: '40', '7f': '06' };
const OLICOM = { d1: '00000000002200', de: '01', f8: '8000125f5634186d' };

function image(runs: Record<string, string>) {
  const bytes = Buffer.alloc(256, 0xff);
  for (const [at, run] of Object.entries(runs)) bytes.write(run, parseInt(at, 16), 'hex');
  return bytes;
}

test.each([
  [
    'netelligent-100',
    { ...TI, 0: 'd103006ad77a78', 80: '82080000805f123456ae4d78', c0: '110e32ae10800000b9' },
  ],
  ['olicom-2326', { ...OLICOM, c0: '8d1014000100401c7e' }],
  ['olicom-2183', { ...OLICOM, 83: '00805f123456', c0: '8d1013000100401c79' }],
  ['tnete110a', { ...TI, 83: '00805f123456', c0: '4c1000053080000043' }],
])('the factory image of %s, and a new address in it', (name, runs) => {
  const board = parseBoard(name);
  expect(factoryImage(board, MAC).toString('hex')).toBe(image(runs).toString('hex'));
  const changed = factoryImage(board, octets('02:00:00:00:00:01'));
  storeMac(board, changed, MAC);
  expect(changed).toEqual(image(runs));
  expect(checkRecords(board.maker, changed).map(({ problem }) => problem)).toEqual([undefined, undefined]);
});

test('a new address adds no record to a Compaq image that has none', () => {
  const bare = image({});
  storeMac(parseBoard('netflex'), bare, MAC);
  expect(bare).toEqual(image({ 83: '00805f123456' }));
});

test.each([
  ['netflex', 0x01, ['is missing', undefined]],
  ['netflex', 0x03, ['has a wrong checksum', undefined]],
  ['netflex', 0x8a, [undefined, 'has a wrong checksum']],
  ['olicom-2325', 0xfa, [undefined, 'has a wrong checksum']],
  ['olicom-2325', 0xff, [undefined, undefined]],
  ['tnete211', 0x7f, [expect.stringContaining('4 bytes too long'), undefined]],
])("on %s a changed byte %i is judged as its maker's driver would", (name, at, problems) => {
  const board = parseBoard(name);
  const bytes = factoryImage(board, MAC);
  bytes[at] ^= 0x10;
  expect(checkRecords(board.maker, bytes).map(({ problem }) => problem)).toEqual(problems);
});
