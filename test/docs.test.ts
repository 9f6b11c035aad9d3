import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { REFERENCE_PAGES } from '../scripts/reference.ts';

const pages = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync('docs', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

test.each(Object.entries(REFERENCE_PAGES))('%s is up to date; if not, run "npm run docs"', (path, text) => {
  expect(readFileSync(path, 'utf8')).toBe(text);
});

test('every link in the manual leads to a file', () => {
  const targets = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\(([^):#]+)[)#]/g)].map(([, target]) =>
      join(dirname(page), target),
    ),
  );
  expect(targets).toEqual(expect.arrayContaining(pages.slice(1)));
  expect(targets.filter((target) => !existsSync(target))).toEqual([]);
});

test('every link to a section leads to a heading', () => {
  const anchorsOf = (path: string) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\(([^):#]*)#([^)]+)\)/g)]
      .filter(
        ([, target, anchor]) => !anchorsOf(target ? join(dirname(page), target) : page).includes(anchor),
      )
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
