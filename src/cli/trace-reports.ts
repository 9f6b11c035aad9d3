import { asUsage } from '../host/errors.ts';
import { Behaviour, MAX_ACTS, compareBehaviour } from '../observe/trace/behaviour.ts';
import { measureCoverage } from '../observe/trace/coverage.ts';
import { Decoder } from '../observe/views/decode.ts';
import { describe } from '../observe/views/describe.ts';
import { printable } from '../observe/capture/packet.ts';
import { Replay, type Difference } from '../observe/trace/replay.ts';
import { Findings, selectRules } from '../observe/rules/rules.ts';
import { columns, printLines, progress } from './output.ts';
import { noteCut, openTrace, seconds } from './trace-file.ts';

interface ReportArguments {
  file: string;
  json?: boolean;
}

export async function check({ file, json, rules }: ReportArguments & { rules?: string }): Promise<number> {
  const findings = new Findings(asUsage('--rules', () => selectRules(rules)));
  const trace = openTrace(file);
  for (const event of trace.events()) if (event.type === 'finding') findings.add(event);
  noteCut(trace);
  const { all } = findings;
  const lines = all.flatMap(({ id, title, count, time, subject, detail, hardware, section }) => [
    `${id}: ${title} (guide ${section}), ${count === 1 ? 'once' : `${count} times`}`,
    `  first at ${seconds(time)} s: ${subject}: ${detail}`,
    `  on hardware: ${hardware}`,
  ]);
  await printLines(json ? [JSON.stringify(all)] : all.length > 0 ? lines.map(printable) : ['No findings.']);
  return all.length > 0 ? 1 : 0;
}

function describeDifference({ input, recorded, replayed }: Difference, decoder: Decoder): string[] {
  const line = (event: Difference['replayed']): string =>
    event ? `${seconds(event.time)} s: ${describe(event, decoder).text}` : 'nothing';
  const rows = [
    ['after', line(input)],
    ['recorded', line(recorded)],
    ['replayed', line(replayed)],
  ];
  if (replayed && 'data' in recorded && 'data' in replayed && recorded.data && replayed.data) {
    const at = recorded.data.findIndex((byte, i) => byte !== replayed.data?.[i]);
    if (at >= 0) rows.push(['data', `differs from byte ${at}`]);
  }
  return columns(rows).map((row) => `  ${row}`);
}

export async function replay({ file }: ReportArguments): Promise<number> {
  const trace = openTrace(file);
  const replayed = new Replay(trace);
  replayed.run();
  noteCut(trace);
  const { matched, difference } = replayed;
  const decoder = new Decoder(trace.header.board);
  const excuse = trace.fromEarlierModel
    ? [
        `An earlier model of the card made this trace (version ${trace.header.version}), so this is no fault. Record it again to replay it; every other command reads it whole.`,
      ]
    : [];
  await printLines(
    difference
      ? [`The replay differs after ${matched} events:`, ...describeDifference(difference, decoder), ...excuse]
      : [`${matched} events replayed with no difference.`],
  );
  return difference ? 1 : 0;
}

export async function diff({ file, other, json }: ReportArguments & { other: string }): Promise<number> {
  const [first, second] = [file, other].map(openTrace).map((trace) => {
    const behaviour = new Behaviour(trace);
    noteCut(trace);
    if (behaviour.steps.length === MAX_ACTS)
      progress(`${trace.path}: only its first ${MAX_ACTS} set-up steps are compared`);
    return behaviour;
  });
  const changes = compareBehaviour(first, second);
  const rows = changes.map(({ sign, step, text }) => [
    sign,
    step === undefined ? 'habit' : `step ${step}`,
    text,
  ]);
  const same = `The drivers did the same: ${first.steps.length} set-up steps and ${first.habits.size} habits.`;
  await printLines(
    json
      ? [JSON.stringify(changes)]
      : rows.length > 0
        ? [`--- ${file}`, `+++ ${other}`, ...columns(rows)]
        : [same],
  );
  return changes.length > 0 ? 1 : 0;
}

export async function coverage({ file, json }: ReportArguments): Promise<number> {
  const trace = openTrace(file);
  const { registers, features } = measureCoverage(trace);
  noteCut(trace);
  const used = registers.filter(({ reads, writes }) => reads + writes > 0);
  const unused = registers.filter((register) => !used.includes(register));
  const rows = used.map(({ space, name, reads, writes, fieldsSet, fieldsNeverSet }) => [
    space,
    name,
    `${reads}`,
    `${writes}`,
    fieldsSet.join(' '),
    fieldsNeverSet.join(' '),
  ]);
  const featureNames = (wanted: boolean): string =>
    features
      .filter((feature) => feature.used === wanted)
      .map(({ name }) => name)
      .join(', ');
  const report = [
    ...columns([['SPACE', 'REGISTER', 'READS', 'WRITES', 'BITS SET', 'BITS NEVER SET'], ...rows]),
    '',
    `Registers not used (${unused.length} of ${registers.length}):`,
    ...[...new Set(unused.map(({ space }) => space))].map(
      (space) =>
        `  ${space}: ${unused
          .filter((row) => row.space === space)
          .map(({ name }) => name)
          .join(', ')}`,
    ),
    `Features used: ${featureNames(true)}`,
    `Features not used: ${featureNames(false)}`,
  ];
  await printLines(json ? [JSON.stringify({ registers, features })] : report);
  return 0;
}
