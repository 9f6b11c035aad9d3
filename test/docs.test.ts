import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { REFERENCE_PAGES } from '../scripts/reference.ts';

test.each(Object.entries(REFERENCE_PAGES))('%s is up to date; if not, run "npm run docs"', (path, text) => {
  expect(readFileSync(path, 'utf8')).toBe(text);
});

test('every link in the manual leads to a file', () => {
  const pages = [
    'README.md',
    ...readdirSync('docs')
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const targets = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\(([^):#]+)[)#]/g)].map(([, target]) =>
      join(dirname(page), target),
    ),
  );
  expect(targets).toEqual(expect.arrayContaining(pages.slice(1)));
  expect(targets.filter((target) => !existsSync(target))).toEqual([]);
});
