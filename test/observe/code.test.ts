import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CODE_SLOTS } from '../../src/observe/trace/format.ts';
import { TraceReader } from '../../src/observe/trace/reader.ts';
import { thunderlan } from '../support/commands.ts';
import { recordScene } from '../support/recording.ts';

const READER = { place: 'mii_read (nic.c:12)', callers: ['check_link', 'timer'] };

test('an access and a folded MII operation are shown with their code, which replay and diff ignore', async () => {
  const record = (known: boolean) =>
    recordScene({}, (driver, { events }) => {
      if (known) events.code({ ...READER });
      driver.mii(1, 2);
      if (known) events.code({ place: '0809:177D\x1b', callers: [] });
      driver.cause();
      if (known) events.code({ place: '', callers: [] });
      driver.mii(1, 3);
    });
  const [{ trace }, plain] = [await record(true), await record(false)];
  const output = async (...args: string[]) => (await thunderlan('trace', ...args, trace)).stdout;
  expect((await output('show')).match(/\S+ = \S+.* {2}at .*/g)).toEqual([
    expect.stringMatching(/^id1 .* at mii_read \(nic.c:12\) < check_link < timer$/),
    expect.stringMatching(/^HOST_INT .* at 0809:177D\\x1B$/),
  ]);
  expect(JSON.parse(await output('show', '--json', '--grep', 'check_link')).code).toEqual(READER);
  expect(await output('replay')).toContain('with no difference');
  expect(await output('diff', plain.trace)).toContain('The drivers did the same');
});

test('a place that comes again takes a few bytes, and any number of places read back', async () => {
  const record = (places: string[]) =>
    recordScene({}, (_, { events }) => places.forEach((place) => events.code({ ...READER, place })));
  const twice = Array.from({ length: 2 * CODE_SLOTS + 9 }, (_, i) => [`f+${i}`, `f+${i >> 1}`]).flat();
  const codes = [...new TraceReader((await record(twice)).trace).events()].filter(
    ({ type }) => type === 'code',
  );
  expect(codes.map(({ place }) => place)).toEqual(twice);
  const { trace } = await record(twice.map((_, i) => `a_long_name_of_a_function (file.c:${i % 2})`));
  expect(statSync(trace).size / twice.length).toBeLessThan(16);
});
