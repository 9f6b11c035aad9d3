import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeSeries } from '../../scripts/cure/series.ts';
import { scratchPath } from '../support/served.ts';

test('each patch says that it belongs to a reference driver, and for which kernel', () => {
  const folder = scratchPath('patches');
  const patch = {
    id: 'one',
    subject: 'count on',
    why: 'It stopped.',
    edits: [['tlan.c', '1', '2'] as const],
  };
  writeSeries(folder, { 'tlan.c': '1\n', 'tlan.h': '' }, [patch]);
  const [text] = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  expect(text).toContain('Subject: [REFERENCE 6.1] net: tlan: count on');
  expect(text.replace(/\s/g, ' ')).toMatch(
    /reference driver .* no submission .* Linux 6.1, .* emulated card only/,
  );
});
