import { describe, expect, test } from 'vitest';
import { hasNews, judge } from '../../src/suite/runner/verdict.ts';

const evidence = (name) => ({ trace: `${name}.trace`, capture: `${name}.pcapng`, console: `${name}.txt` });
const made = (rest = {}) => ({
  failures: [],
  cases: [],
  suspects: [],
  stoppedRecordings: [],
  seconds: 1,
  ...rest,
});
const failing = (...expected) =>
  made({ failures: expected.map((text) => ({ expected: text, came: 'no' })), evidence: evidence('failed') });
const found = (id, ...names) => ({
  id,
  title: '',
  detail: '',
  count: 1,
  places: names.map((name) => ({ function: name })),
});
const run = (id, ...attempts) => ({ id, does: '', attempts });
const earlier = (scenarios, findings = []) => ({ version: 2, scenarios, findings });
const verdictOf = (runs, baseline?) =>
  judge(runs, { baseline, rerun: (id) => `again ${id}`, rank: ({ suspects }) => suspects });

describe('a scenario', () => {
  const failedBefore = earlier([{ id: 'one', result: 'fail', expected: 'this; and that' }]);
  const passedBefore = earlier([{ id: 'one', result: 'pass' }]);
  const skippedBefore = earlier([{ id: 'one', result: 'skip' }]);
  const refused = { ...run('one'), refusal: 'it needs a shell' };

  // prettier-ignore
  test.each([
    ['passes', run('one', made()), undefined, 'pass', false],
    ['fails', run('one', failing('this')), undefined, 'fail', true],
    ['skips itself', run('one', made({ skipped: 'why' })), undefined, 'skip', false],
    ['fails and then skips itself', run('one', { ...failing('this'), skipped: 'why' }), undefined, 'fail', true],
    ['fails as in the baseline', run('one', failing('this', 'that')), failedBefore, 'fail', false],
    ['fails in fewer ways than in the baseline', run('one', failing('that')), failedBefore, 'fail', false],
    ['fails in one more way than in the baseline', run('one', failing('this', 'that', 'more')), failedBefore, 'fail', true],
    ['fails where it passed', run('one', failing('this')), passedBefore, 'fail', true],
    ['fails as another did in the baseline', run('two', failing('this')), failedBefore, 'fail', true],
    ['skips itself where it passed', run('one', made({ skipped: 'why' })), passedBefore, 'fail', true],
    ['is not run where it passed', refused, passedBefore, 'fail', true],
    ['is skipped as in the baseline', refused, skippedBefore, 'skip', false],
    ['passes on a second try', run('one', failing('this'), made()), undefined, 'pass', false],
    ['breaks a rule in a first try only', run('one', { ...failing('this'), cases: [found('rule')] }, made()), undefined, 'pass', true],
  ])('that %s', (_, given, baseline, result, isNews) => {
    const verdict = verdictOf([given], baseline);
    expect([verdict.scenarios[0].result, hasNews(verdict)]).toEqual([result, isNews]);
  });

  test('that fails names five functions at most, and the command that shows it again', () => {
    const [result] = verdictOf([run('one', { ...failing('this'), suspects: [...'abcdefg'] })]).scenarios;
    expect(result).toMatchObject({ functions: [...'abcde'], rerun: 'again one', trace: 'failed.trace' });
  });

  test('that passed on a second try keeps the first, with its evidence', () => {
    const [result] = verdictOf([run('one', failing('this'), made())]).scenarios;
    expect(result).toMatchObject({ firstTry: 'expected this; no', firstTryEvidence: evidence('failed') });
  });

  test('that was interrupted has no result', () => {
    expect(verdictOf([run('one', made({ interrupted: true }))]).scenarios).toEqual([]);
  });
});

test('a shared start that fails does so once, and its findings count once', () => {
  const start = { ...failing('the module to load'), cases: [found('rule', 'probe')] };
  const { scenarios, findings } = verdictOf(['one', 'two'].map((id) => ({ ...run(id), start })));
  expect(scenarios).toMatchObject([{ result: 'fail', expected: 'the module to load' }, { result: 'skip' }]);
  expect(findings).toMatchObject([{ count: 1, scenarios: ['one'] }]);
});

describe('a finding', () => {
  const knownAmong = (cases, baseline) =>
    verdictOf([run('one', made({ cases }))], baseline).findings.map(({ functions, known }) => [
      functions[0],
      known,
    ]);

  test('is known only in the same function', () => {
    const baseline = earlier([], [{ id: 'rule', functions: ['old', 'caller'] }]);
    expect(
      knownAmong([found('rule', 'old'), found('rule', 'caller'), found('rule', 'new', 'old')], baseline),
    ).toEqual([
      ['caller', false],
      ['new', false],
      ['old', true],
    ]);
  });

  test('is new after any number of known ones', () => {
    const cases = Array.from({ length: 50 }, (_, i) => found(`warning:${i}`, 'old'));
    const baseline = earlier(
      [],
      cases.slice(0, -1).map(({ id }) => ({ id, functions: ['old'] })),
    );
    expect(knownAmong(cases, baseline).filter(([, known]) => !known)).toHaveLength(1);
  });

  test('is counted across scenarios', () => {
    const runs = ['two', 'one'].map((id) =>
      run(id, made({ cases: [found('rule', 'here')], evidence: evidence(id) })),
    );
    expect(verdictOf(runs).findings).toMatchObject([
      { count: 2, scenarios: ['one', 'two'], trace: 'two.trace', rerun: 'again two' },
    ]);
  });
});

describe('results of the search', () => {
  const sameAs = (runs, baseline?) => verdictOf(runs, baseline).scenarios.map((result) => result.sameAs);

  test('with one cause are filed under the first', () => {
    const runs = [
      run('race:a', failing('this')),
      run('race:b', failing('that')),
      run('race:c', failing('this')),
    ];
    expect(sameAs(runs)).toEqual([undefined, undefined, 'race:a']);
  });

  test('that are new are not filed under a known one', () => {
    const baseline = earlier([{ id: 'race:a', result: 'fail', expected: 'this' }]);
    expect(sameAs([run('race:a', failing('this')), run('race:b', failing('this'))], baseline)).toEqual([
      undefined,
      undefined,
    ]);
  });

  test('keep their id when they are shrunk, and are shown again with their fewest steps', () => {
    const shrunk = { ...run('race:a:4e', failing('this')), does: 'less' };
    const [result] = verdictOf([{ ...run('race:a', failing('this')), shrunk }]).scenarios;
    expect(result).toMatchObject({ id: 'race:a', does: 'less', rerun: 'again race:a:4e' });
  });
});
