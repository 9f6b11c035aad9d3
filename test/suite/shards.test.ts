import { expect, test } from 'vitest';
import { inShard } from '../../src/suite/runner/select.ts';
import { Search } from '../../src/suite/search/search.ts';

const parts = ['one', 'two', 'three', 'four'].map((name, start) => ({
  name,
  symbol: name,
  start,
  isEntry: true,
}));
const code = {
  parts,
  part: (position) => parts[position],
  isInTable: () => true,
  flow: () => ({ kind: 'call' }),
  callsTo: () => [{ position: 1, callee: '__skb_pad' }],
};

/** The ids that a shard runs, for a driver whose every operation writes to the card in each function. */
function idsOf(shard: string | undefined, changed: string[] = []): string[] {
  const options = { wanted: ['race', 'error', 'sequence'], seed: 1, board: undefined, changed };
  const search = new Search({ code, lines: { placeOf() {} } }, options);
  search.profileScenarios();
  for (const profile of search['profiles'].values()) {
    profile.passed = parts.map((root) => ({ position: root.start, root, effect: 2 }));
    profile.counts = new Map(parts.map(({ start }) => [start, 1]));
  }
  return search.scenarios((all) => inShard(all, shard)).map(({ id }) => id);
}

test('shards share the search evenly and leave nothing out, whatever baseline each has', () => {
  const whole = idsOf(undefined);
  expect(new Set(whole.map((id) => id.split(':')[0]))).toEqual(new Set(['race', 'error', 'sequence']));
  const shards = [idsOf('1/3'), idsOf('2/3', ['three']), idsOf('3/3', ['four'])];
  expect(shards.flat().sort()).toEqual(whole.toSorted());
  for (const { length } of shards) expect(Math.abs(length - whole.length / 3)).toBeLessThan(1);
  expect(shards[1][0]).toMatch(/:three$/);
});
