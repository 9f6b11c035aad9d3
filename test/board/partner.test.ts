import { expect, test } from 'vitest';
import { describePartner, parsePartner } from '../../src/device/board/negotiation.ts';

test.each([
  ['100baseTX-FD', '100full'],
  ['100baseT/Full', '100full'],
  [' 100 Full Duplex', '100full'],
  ['100baseTX mediaopt full-duplex', '100full'],
  ['100baseTX', '100half'],
  ['10baseT/UTP', '10half'],
  ['100Mb/s full', '100full'],
  ['10Mbit-fdx', '10full'],
  ['10M half', '10half'],
  [' auto ', 'auto'],
  ['10HD', '10half'],
  ['autoselect', 'auto'],
  ['Auto:10baseT-FD,100half', 'auto:100half+10full'],
])('the partner %j is %s', (text, plain) => expect(describePartner(parsePartner(text))).toBe(plain));

test.each([
  '1000baseT',
  '100baseT4',
  '100',
  '100baseFX',
  'x100full',
  '10half+10full',
  'auto:10half+x',
  'auto:',
])('%s is no partner', (text) => expect(() => parsePartner(text)).toThrow('no link partner'));

test('no cable has no partner', () => expect(describePartner(0)).toBe('none'));
