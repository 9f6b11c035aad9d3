import { RecordedSource } from '../inspector/recorded-source.ts';
import { Inspector } from '../inspector/server.ts';
import { printLines, stopSignal } from './output.ts';
import { noteCut, openTrace, parseTime } from './trace-file.ts';

export async function view(args: { file: string; inspect?: string; to?: string }): Promise<number> {
  const until = parseTime('--to', args.to, Infinity);
  const trace = openTrace(args.file);
  const inspector = await Inspector.listen(args.inspect ?? '0');
  const url = inspector.show(new RecordedSource(trace, until));
  noteCut(trace);
  const stopped = stopSignal();
  await printLines([`Inspector: ${url}`]);
  await stopped;
  inspector.end({ by: 'signal' });
  await inspector.close();
  return 0;
}
