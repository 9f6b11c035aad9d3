import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { LineView } from '../views.ts';
import { matches, seconds } from './format.ts';
import { Coverage, Filter, LogTable, chooseByKeys } from './log-table.tsx';
import type { TabProps } from './place.ts';

const HEADINGS = ['Time', 'Kind', 'Event'];

/** With a `rule`, it shows only the lines that are around that rule's first finding. */
export function Timeline({ update, place, move }: TabProps): VNode {
  const { rule, event, findEvents: filter = '' } = place;
  // Each visit is a new table, which begins at the newest row.
  const [visits, setVisits] = useState(0);
  const leave = (): void => {
    move({ rule: undefined, event: undefined, topEvent: undefined });
    setVisits(visits + 1);
  };
  const lines = rule ? (update.around[rule] ?? []) : update.lines;
  const finding = lines.find(({ kind, text }) => rule && kind === 'finding' && text.startsWith(`${rule}:`));
  const chosen = lines.find(({ id }) => id === event) ?? finding;
  const choose = (line?: LineView): void => move({ event: line?.id });
  const shown = lines.filter(
    (line) =>
      line === finding ||
      matches(filter, `${seconds(line.time)} ${line.kind} ${line.text} ${line.code ?? ''}`),
  );
  const rows = shown.map((line) => {
    const { id, time, kind, text, code } = line;
    return (
      <tr
        key={id}
        data-id={id}
        data-kind={kind}
        class={line === chosen ? 'chosen' : ''}
        onClick={() => choose(line)}
      >
        <td class="dim">{seconds(time)}</td>
        <td>
          <span class="kind">{kind}</span>
        </td>
        <td>
          {text}
          {code && <div class="dim">{code}</div>}
        </td>
      </tr>
    );
  });
  return (
    <div class="pane">
      <div class="toolbar">
        <Filter
          label="Filter events, like: irq, or !mii"
          value={filter}
          onChange={(findEvents) => move({ findEvents })}
        />
        {(rule ?? event) !== undefined && <button onClick={leave}>Back to the latest</button>}
      </div>
      {rule ? (
        <p class="warn">
          Only the events around the first {rule}
          {!finding && ', of which the page has none at this time'}.
        </p>
      ) : (
        <Coverage update={update} table="lines" matching={filter.trim() ? shown.length : undefined} />
      )}
      {event !== undefined && event < (lines.at(0)?.id ?? 0) && (
        <p class="warn">The chosen event is no longer kept.</p>
      )}
      <LogTable
        key={`${rule} ${visits}`}
        label="Timeline"
        headings={HEADINGS}
        chosen={chosen?.id}
        filter={filter}
        top={place.topEvent}
        onScrolled={(topEvent) => move({ topEvent })}
        onKeyDown={chooseByKeys(shown, chosen?.id, choose)}
      >
        {rows}
      </LogTable>
    </div>
  );
}
