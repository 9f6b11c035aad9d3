// Plants faults in the cured driver, one at a time, and counts how many the suite catches and puts down to their function.
import { parseArgs } from 'node:util';
import { makeScratch } from '../../src/host/scratch.ts';
import { scenarios, testDriver, type Report, type SuiteOptions } from '../../src/index.ts';
import { applyEdit, type Source } from '../cure/edit.ts';
import { PATCHES, applyPatch, patchesWithout, readSource, stockFolder, writeSource } from '../cure/source.ts';
import { PLANTED } from './faults.ts';

const LEAST_RATE = 0.9;
const AT_ONCE = 3;

interface Fault {
  what: string;
  /** The functions in which it differs from the cured driver. */
  edited: string[];
  first: string;
  source: Source;
}

const { values: options, positionals: wanted } = parseArgs({
  // With --quick, a fault that its first scenario misses is not given the whole suite and the search.
  options: { quick: { type: 'boolean' }, artifacts: { type: 'string', default: 'test-results/planted' } },
  allowPositionals: true,
});

const stock = readSource(await stockFolder());
const cured = PATCHES.reduce(applyPatch, stock);
const faults: Fault[] = [
  ...PLANTED.map(([what, name, find, put, first]) => ({
    what,
    edited: [name],
    first,
    source: applyEdit(cured, [name, find, put]),
  })),
  ...PATCHES.flatMap(({ id, shownBy: first, edits }) => {
    const edited = [...new Set(edits.map(([where]) => where))];
    return first
      ? {
          what: `without the cure ${id}`,
          edited,
          first,
          source: patchesWithout([id]).reduce(applyPatch, stock),
        }
      : [];
  }),
];

async function run(source: Source, more: SuiteOptions): Promise<Report> {
  const { path, remove } = makeScratch();
  writeSource(path, source);
  return testDriver({
    kernel: '6.1',
    artifacts: options.artifacts,
    source: path,
    bail: true,
    jobs: 1,
    ...more,
  }).finally(remove);
}

/** What is wrong, each with the id that shows it. */
function news(report: Report): { id: string; text: string; functions: string[] }[] {
  return [
    ...report.scenarios
      .filter(({ result }) => result === 'fail')
      .map(({ id, expected, functions = [] }) => ({ id, text: `${id} (${expected})`, functions })),
    ...report.findings.map(({ id, functions, scenarios: [shownBy] }) => ({
      id: shownBy,
      text: `${id} in ${functions[0]}`,
      functions,
    })),
  ];
}

const control = await run(cured, { only: ['ping'] });
if (!control.passed) throw new Error('the cured driver fails with no fault planted');
/** The cured driver passes every scenario, so a skip counts too. */
const baseline = {
  version: control.version,
  scenarios: scenarios.map(({ id }) => ({ id, result: 'pass' })),
  findings: [],
};
const counts = { caught: 0, named: 0, namedWithDigests: 0 };

async function tryFault({ what, edited, first, source }: Fault): Promise<void> {
  const withDigests = { ...baseline, digests: control.digests };
  const names = (items: { functions: string[] }[]): boolean =>
    items.some(({ functions }) => functions.some((name) => edited.includes(name)));
  let found = news(await run(source, { baseline, only: [first] }));
  if (found.length === 0 && !options.quick) found = news(await run(source, { baseline, deep: true }));
  if (found.length === 0) return console.log(`MISSED  ${what}`);
  const named = names(found);
  // Digests only move a changed function to the front, so one that is named without them needs no second run.
  const namedWithDigests =
    named || names(news(await run(source, { baseline: withDigests, only: [found[0].id] })));
  counts.caught++;
  counts.named += Number(named);
  counts.namedWithDigests += Number(namedWithDigests);
  const naming = named
    ? 'named'
    : `${namedWithDigests ? 'named only with digests' : 'not named'}: ${edited[0]}, not ${found[0].functions.join(', ')}`;
  console.log(`caught  ${what}: ${found.map(({ text }) => text).join('; ')} [${naming}]`);
}

const queue = faults.filter(
  ({ what, first }) => wanted.length === 0 || wanted.some((word) => what.includes(word) || first === word),
);
const planted = queue.length;
async function work(): Promise<void> {
  for (let fault; (fault = queue.shift());) await tryFault(fault);
}
await Promise.all(Array.from({ length: AT_ONCE }, work));
console.log(`${counts.caught} of ${planted} faults were caught.`);
console.log(
  `The edited function was named for ${counts.named} of those, and for ${counts.namedWithDigests} with the baseline's digests.`,
);
process.exitCode = counts.caught >= LEAST_RATE * planted ? 0 : 1;
