import { describe, expect, test } from 'vitest';
import { hasRegressions, judge } from '../../src/suite/runner/verdict.ts';

const artifacts = (name) => ({ trace: `${name}.trace`, capture: `${name}.pcapng`, console: `${name}.txt` });
const made = (rest = {}) => ({
  failures: [],
  findings: [],
  suspects: [],
  stoppedRecordings: [],
  seconds: 1,
  ...rest,
});
const failing = (...expected) =>
  made({
    failures: expected.map((text) => ({ expected: text, came: 'no' })),
    artifacts: artifacts('failed'),
  });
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
  judge(runs, {
    baseline,
    rerun: (id, withBaseline) => `again ${id}${withBaseline ? ' --baseline' : ''}`,
    rank: ({ suspects }) => suspects,
  });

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
    ['passes on a second try', run('one', failing('this'), made()), undefined, 'flaky', true],
    ['skips itself on a second try', run('one', failing('this'), made({ skipped: 'why' })), undefined, 'flaky', true],
    ['fails as in the baseline, and then passes', run('one', failing('this'), made()), failedBefore, 'flaky', true],
    ['fails in a new way, and then as in the baseline', run('one', failing('more'), failing('this')), failedBefore, 'fail', true],
  ])('that %s', (_, given, baseline, result, regresses) => {
    const verdict = verdictOf([given], baseline);
    expect([verdict.scenarios[0].result, hasRegressions(verdict)]).toEqual([result, regresses]);
  });

  test('that fails names five functions at most, and the command that shows it again', () => {
    const [result] = verdictOf([run('one', { ...failing('this'), suspects: [...'abcdefg'] })]).scenarios;
    expect(result).toMatchObject({ functions: [...'abcde'], rerun: 'again one', trace: 'failed.trace' });
  });

  test('that is flaky shows the try that failed', () => {
    const [result] = verdictOf([run('one', failing('this'), made())]).scenarios;
    expect(result).toMatchObject({ expected: 'this', ...artifacts('failed') });
  });

  test('that is skipped where it passed is shown again with the baseline', () => {
    expect(verdictOf([refused], passedBefore).scenarios[0].rerun).toBe('again one --baseline');
  });

  test('that was interrupted has no result', () => {
    expect(verdictOf([run('one', made({ interrupted: true }))]).scenarios).toEqual([]);
  });
});

test('a shared start that fails does so once, and its findings count once', () => {
  const start = { ...failing('the module to load'), findings: [found('rule', 'probe')] };
  const { scenarios, findings } = verdictOf(['one', 'two'].map((id) => ({ ...run(id), start })));
  expect(scenarios).toMatchObject([{ result: 'fail', expected: 'the module to load' }, { result: 'skip' }]);
  expect(findings).toMatchObject([{ count: 1, scenarios: ['one'] }]);
});

describe('a known failure', () => {
  const NULL = 'BUG: kernel NULL pointer dereference, address: 0000000000000008';
  const PANIC = 'Kernel panic - not syncing: Fatal exception';
  const crash = (detail = NULL, name = 'tlan_open', came = PANIC) =>
    made({
      failures: [{ expected: 'the guest to keep running', came }],
      findings: [{ ...found('kernel-oops', name), detail }],
    });
  const came = (text) => made({ failures: [{ expected: 'this', came: text }] });
  const isKnown = (before, now, version = 3) => {
    const { scenarios, findings } = verdictOf([run('one', before)]);
    if (version < 3) delete scenarios[0].cause;
    return verdictOf([run('one', now)], { version, scenarios, findings }).scenarios[0].known;
  };

  // prettier-ignore
  test.each([
    ['another address', crash(), crash(NULL.replace(/8$/, 'af')), true],
    ['other holds', crash(`${NULL}, with the driver held at a.c:1 in f`), crash(`${NULL}, with the driver held at g+0x1f`), true],
    ['another kind of crash', crash(), crash('general protection fault'), false],
    ['a crash in another function', crash(), crash(NULL, 'tlan_close'), false],
    ['another panic', crash(), crash(NULL, 'tlan_open', 'Kernel panic - not syncing: Out of memory'), false],
    ['other numbers', came('64 of 100 at f+0x1c, [1,2] from 02:aa:bb:00:00:01'), came('9 of 100 at f.cold+0xab, [-3] from 02:ff:cc:dd:ee:0a'), true],
    ['a count of one', came('2 frames are held'), came('1 frame is held'), true],
    ['fewer wrong counters', came('rx rose by 1, tx rose by 2'), came('tx rose by 5'), true],
    ['one more wrong counter', came('rx rose by 1'), came('rx rose by 1, tx rose by 2'), false],
    ['another state of the card', came('none came; Tx halted'), came('none came; interrupts are off'), false],
  ])('with %s', (_, before, now, known) => expect(isKnown(before, now)).toBe(known));

  test('of version 2 is told from a crash elsewhere or another panic, but not by other wording', () => {
    const others = [crash(), crash(NULL, 'tlan_close'), crash(NULL, 'tlan_open', 'it hangs')];
    expect(others.map((now) => isKnown(crash(), now, 2))).toEqual([true, false, false]);
    expect(isKnown(came('worded so'), came('worded otherwise'), 2)).toBe(true);
  });
});

describe('a finding', () => {
  const knownAmong = (cases, baseline) =>
    verdictOf([run('one', made({ findings: cases }))], baseline).findings.map(({ functions, known }) => [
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
      run(id, made({ findings: [found('rule', 'here')], artifacts: artifacts(id) })),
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
