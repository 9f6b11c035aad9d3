// Tests a random sample of mutants of the reference driver, all in the same way, and counts how many the suite catches.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Elf } from '../../src/guest/linux/elf.ts';
import { BuildError } from '../../src/guest/linux/errors.ts';
import { buildModule } from '../../src/guest/linux/kbuild.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
import { makeScratch } from '../../src/host/scratch.ts';
import { testDriver, type Report } from '../../src/index.ts';
import { patchedFolder, readSource, writeSource } from '../cure/source.ts';
import { mutantsOf, shuffled } from './mutants.ts';

const KERNEL = '6.1';

const { values: options } = parseArgs({
  options: {
    count: { type: 'string', default: '20' },
    /** Chooses the sample. */
    seed: { type: 'string', default: '1' },
    // These go to the suite.
    bail: { type: 'boolean' },
    deep: { type: 'boolean' },
    only: { type: 'string' },
    artifacts: { type: 'string', default: 'test-results/planted' },
  },
});
const [count, seed] = [options.count, options.seed].map(Number);
if (!Number.isInteger(count) || count < 1 || !Number.isInteger(seed)) {
  console.error('planted: give --count a whole number above 0, and --seed a whole number');
  process.exit(2);
}

const folder = await patchedFolder(makeScratch().path);
const reference = readSource(folder);
const kernel = await ensureKernel(KERNEL, console.error, { headers: true });

/** Leaves this source in the folder, and returns a digest of its code and data. Undefined if it does not build. */
async function build(text: string): Promise<string | undefined> {
  writeSource(folder, { ...reference, 'tlan.c': text });
  try {
    const elf = new Elf(readFileSync(await buildModule(folder, kernel, () => {})));
    const sections = elf.sections.filter(({ name, executable }) => executable || /^\.(ro)?data/.test(name));
    const hash = createHash('sha1');
    for (const { bytes } of sections) hash.update(bytes);
    for (const { section, offset, symbol, addend } of elf.relocations(elf.symbols()))
      if (sections.includes(section)) hash.update(`${offset} ${symbol.name} ${addend},`);
    return hash.digest('hex');
  } catch (error) {
    if (error instanceof BuildError) return undefined;
    throw error;
  }
}

/** Tests what is in the folder, and returns its failures and findings. With no baseline, a skip is neither. */
async function test(): Promise<{ text: string; functions: string[] }[]> {
  const { bail, deep, only, artifacts } = options;
  const report: Report = await testDriver({
    kernel: KERNEL,
    source: folder,
    bail,
    deep,
    only: only?.split(','),
    artifacts,
  });
  return [
    ...report.scenarios
      .filter(({ result }) => result === 'fail')
      .map(({ id, expected, functions = [] }) => ({ text: `${id} (${expected})`, functions })),
    ...report.findings.map(({ id, functions }) => ({ text: `${id} in ${functions[0]}`, functions })),
  ];
}

const seen = new Set([await build(reference['tlan.c'])]);
const [wrong] = await test();
if (wrong) throw new Error(`the reference driver itself is caught, by ${wrong.text}`);

const all = shuffled(mutantsOf(reference['tlan.c']), seed);
const counts = { tested: 0, caught: 0, named: 0, unbuilt: 0, same: 0 };
for (const mutant of all) {
  if (counts.tested === count) break;
  const digest = await build(mutant.text);
  if (digest === undefined || seen.has(digest)) {
    counts[digest === undefined ? 'unbuilt' : 'same']++;
    continue;
  }
  seen.add(digest);
  const found = await test();
  const named = found.some(({ functions }) => functions.includes(mutant.function));
  counts.tested++;
  counts.caught += Number(found.length > 0);
  counts.named += Number(named);
  console.log(
    `${found.length > 0 ? 'caught' : 'MISSED'}  tlan.c:${mutant.line} in ${mutant.function}, ${mutant.change}`,
  );
  if (found.length > 0)
    console.log(`        by ${found[0].text}, with the function ${named ? '' : 'not '}named`);
}
console.log(
  `${counts.caught} of ${counts.tested} mutants were caught, and the function was named for ${counts.named}.`,
);
console.log(
  `They were drawn from ${all.length}. Left out: ${counts.unbuilt} that did not build, and ${counts.same} that gave the same code as the driver or an earlier mutant.`,
);
