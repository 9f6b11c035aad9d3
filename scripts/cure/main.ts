// Fixes each bug of Linux 6.1's driver. It leaves the source in a folder, and a patch for each bug in its `patches`.
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { writeSeries } from './series.ts';
import { patchedFolder, patchesWithout, readSource, stockFolder } from './source.ts';

try {
  const { values, positionals } = parseArgs({
    options: { without: { type: 'string', multiple: true, default: [] } },
    allowPositionals: true,
  });
  if (positionals.length !== 1 || !positionals[0])
    throw new Error('name one folder: npm run cure -- FOLDER [--without ID,…]');
  // npm runs a script in the package's folder, wherever the user stands.
  const folder = resolve(process.env.INIT_CWD ?? '', positionals[0]);
  const without = values.without.flatMap((list) => list.split(','));
  const patches = patchesWithout(without);
  await patchedFolder(folder, without);
  writeSeries(join(folder, 'patches'), readSource(await stockFolder()), patches);
  for (const { id, subject } of patches) console.log(`${id.padEnd(17)}${subject}`);
  console.log(
    `\nThe reference driver for Linux 6.1 is in ${folder}, and its ${patches.length} patches for "git am" are in the folder "patches" there.`,
  );
} catch (error) {
  console.error(`cure: ${(error as Error).message}`);
  process.exitCode = 1;
}
