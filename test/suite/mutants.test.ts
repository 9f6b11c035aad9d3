import { expect, test } from 'vitest';
import { mutantsOf, shuffled } from '../../scripts/planted/mutants.ts';

const SOURCE = `#define LIMIT 4
static int table[2] = { 1, 2 };

/* if (x) add(1); */
static void add(struct card *card, int (*step)(int))
{
	int old = card->sum;

	spin_lock(&card->lock);
	if (step(old) && old)
		card->sum +=
			0x10;
	else
		pr_info("a + 1;\\n", old + 2);
	spin_unlock(&card->lock);
	return;
}
`;

test('the generator changes code, but no comment, declaration or message, and keeps each line in its place', () => {
  const mutants = mutantsOf(SOURCE);
  expect(mutants.map(({ line, change }) => `${line} ${change}`)).toEqual([
    '9 deleted: spin_lock(&card->lock); → ;',
    '11 deleted: card->sum += → ;',
    '15 deleted: spin_unlock(&card->lock); → ;',
    '10 negated: if (step(old) && old) → if (!(step(old) && old))',
    '12 changed a constant: 0x10; → 0x11;',
    '10 changed an operator: if (step(old) && old) → if (step(old) || old)',
    '11 changed an operator: card->sum += → card->sum =',
    '9 dropped the locks: spin_lock(&card->lock); → ;',
  ]);
  expect(mutants.at(-1).text).not.toContain('lock(');
  for (const mutant of mutants) {
    expect(mutant.function).toBe('add');
    expect(mutant.text.split('\n')).toHaveLength(SOURCE.split('\n').length);
  }
});

test('a seed chooses the order of the mutants', () => {
  const items = [...'abcdefghij'];
  expect(shuffled(items, 1)).toEqual(shuffled(items, 1));
  expect(shuffled(items, 1)).not.toEqual(shuffled(items, 2));
  expect(shuffled(items, 2).sort()).toEqual(items);
});
