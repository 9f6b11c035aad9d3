/** The source of each byte of the driver's code. */
interface Source {
  lines: readonly ({ function: string; path: string; line: number } | undefined)[];
}

/** Coverage by line, in the format of lcov's trace files. A line has the count of its most run instruction. */
export function lcovOf({ lines }: Source, counts: ArrayLike<number>): string {
  const files = new Map<
    string,
    { lines: Map<number, number>; functions: Map<string, { line: number; count: number }> }
  >();
  for (const [position, source] of lines.entries()) {
    if (!source) continue;
    const file = files.get(source.path) ?? {
      lines: new Map<number, number>(),
      functions: new Map<string, { line: number; count: number }>(),
    };
    files.set(source.path, file);
    file.lines.set(source.line, Math.max(file.lines.get(source.line) ?? 0, counts[position]));
    const known = file.functions.get(source.function);
    // Its first instruction that ran says how often it was entered.
    file.functions.set(source.function, {
      line: Math.min(source.line, known?.line ?? Infinity),
      count: known?.count || counts[position],
    });
  }
  return [...files]
    .flatMap(([path, file]) => {
      const rows = [...file.lines].sort(([one], [other]) => one - other);
      const functions = [...file.functions].sort(([, one], [, other]) => one.line - other.line);
      return [
        'TN:thunderlan',
        `SF:${path}`,
        ...functions.map(([name, { line }]) => `FN:${line},${name}`),
        ...functions.map(([name, { count }]) => `FNDA:${count},${name}`),
        `FNF:${functions.length}`,
        `FNH:${functions.filter(([, { count }]) => count > 0).length}`,
        ...rows.map(([line, count]) => `DA:${line},${count}`),
        `LF:${rows.length}`,
        `LH:${rows.filter(([, count]) => count > 0).length}`,
        'end_of_record\n',
      ];
    })
    .join('\n');
}
