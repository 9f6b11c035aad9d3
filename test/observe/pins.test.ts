import { expect, test } from 'vitest';
import { Decoder } from '../../src/observe/views/decode.ts';
import { describe } from '../../src/observe/views/describe.ts';
import { History } from '../../src/observe/views/history.ts';
import { Rig } from '../support/rig.ts';

/** Each access's kind in `trace show`, and how many of them the page keeps. */
function shown(work: (rig: Rig) => void) {
  const rig = new Rig().up();
  const decoder = new Decoder(rig.card.spec.board);
  const history = new History();
  const kinds = new Set<string>();
  rig.card.context.stream.subscribe(['access', 'mii'], (event) => {
    kinds.add(describe(event, decoder).kind);
    history.add(event);
  });
  work(rig);
  return [[...kinds], history.events.count];
}

test.each([1, 2, 4])(
  'an MII frame whose DIO_ADR is written with %i bytes is folded into one line',
  (size) => {
    const read = (rig: Rig) => {
      const out = rig.out.bind(rig);
      rig.out = (offset, width, value) => out(offset, offset === 8 ? size : width, value);
      expect(rig.mii(1, 2)).toBe(0x2000);
    };
    expect(shown(read)).toEqual([['pins', 'mii'], 1]);
  },
);

test.each([
  ['a write that also silences the interrupt', (rig: Rig) => rig.out(8, 4, 0x000c0001)],
  ['a read that also takes the cause', (rig: Rig) => rig.in(8, 4)],
  ['a write of 0 to HOST_INT alone', (rig: Rig) => rig.out(0xa, 2, 0)],
])('%s is not folded', (_, access) => {
  expect(shown(access)).toEqual([['register'], 1]);
});
