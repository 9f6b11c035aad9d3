import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { LineView } from '../views.ts';
import { matches, seconds } from './format.ts';
import { Filter, LogTable, gapBefore } from './log-table.tsx';

const HEADINGS = ['Time', 'Kind', 'Event'];

interface TimelineProps {
  lines: LineView[];
  /** Set while the lines are those around this rule's first finding. */
  rule?: string;
  onLeave: () => void;
}

export function Timeline({ lines, rule, onLeave }: TimelineProps): VNode {
  const [filter, setFilter] = useState('');
  const target = rule && lines.find(({ kind, text }) => kind === 'finding' && text.startsWith(`${rule}:`));
  useEffect(() => void document.querySelector('tr.chosen')?.scrollIntoView({ block: 'center' }), [rule]);

  const rows = lines.flatMap((line, i) => {
    const { id, time, kind, text } = line;
    if (line !== target && !matches(filter, `${kind} ${text}`)) return [];
    return [
      ...gapBefore(lines, i, HEADINGS.length),
      <tr key={id} data-kind={kind} class={line === target ? 'chosen' : ''}>
        <td class="dim">{seconds(time)}</td>
        <td>
          <span class="kind">{kind}</span>
        </td>
        <td>{text}</td>
      </tr>,
    ];
  });
  return (
    <div class="pane">
      <div class="toolbar">
        <Filter label="Filter events, like: irq, or !mii" onChange={setFilter} />
        {rule && <span class="dim">Around the first {rule}</span>}
        {rule && <button onClick={onLeave}>Back to the latest</button>}
      </div>
      <LogTable key={rule} label="Timeline" headings={HEADINGS} follows={!rule}>
        {rows}
      </LogTable>
    </div>
  );
}
