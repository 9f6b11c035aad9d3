import { expect, test } from 'vitest';
import { checkOptions } from '../../src/server/adapter/settings.ts';
import { parseBoard, parseMac } from '../../src/server/adapter/spelling.ts';
import { BOARDS } from '../../src/device/board/catalogue.ts';
import { serve } from '../support/served.ts';

test.each([
  '00805F01020A',
  '0080.5f01.020a',
  '80.5f01.20a',
  '0:80:5f:1:2:a',
  ' 00-80-5F-01-02-0A\r\n',
  '00 80 5f 01 02 0a',
  '00805f-01020a',
  '0x00805f01020a',
])('%j is the address', (text) => expect(parseMac(text).toString('hex')).toBe('00805f01020a'));

test.each([
  '',
  '0:80:5f:1:2',
  '0:80:5f::2:3',
  '00:80:5f:1:2:345',
  '000:8:5f:1:2:3',
  '805f01020a',
  '00:80:5f:01:02:0g',
  '0:80:5f',
])('%j is no address', (text) => expect(() => parseMac(text)).toThrow('no MAC address'));

test.each([
  ' Netelligent_100 ',
  '0x0e11:0xae32',
  'e11:AE32',
  'PCI\\VEN_0E11&DEV_AE32&SUBSYS_00000000&REV_10',
  'pci:v00000E11d0000AE32sv*',
  '00:03.0 Network controller [0280]: Compaq Netelligent [0e11:ae32] (rev 10)',
])('%j is the board', (text) => expect(parseBoard(text).name).toBe('netelligent-100'));

test('every board is found by its own name', () => {
  expect(BOARDS.map(({ name }) => parseBoard(name))).toEqual(BOARDS);
});

test.each([
  ['netflx', 'did you mean netflex?'],
  ['olicom2326a', 'did you mean olicom-2326?'],
  ['dual', 'did you mean netelligent-dual?'],
  ['ne2000', '"ne2000"; "thunderlan boards"'],
])('%s is refused', (text, said) => expect(() => parseBoard(text)).toThrow(said));

test("a mode in capitals is understood, and --netdev's address becomes the card's", async () => {
  const netdev = 'none,model=x,mac=00:80:5f:12:34:56';
  expect((await serve({ mode: 'Faithful', netdev })).control('status')).toMatchObject({
    mode: 'faithful',
    mac: '00:80:5f:12:34:56',
  });
  expect(() => checkOptions({ netdev, mac: '00:80:5f:12:34:57' })).toThrow('different addresses');
});
