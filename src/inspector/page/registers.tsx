import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { Update } from '../views.ts';
import { matches } from './format.ts';
import { Filter } from './log-table.tsx';
import type { TabProps } from './place.ts';

/** How many updates of a running card a change stays highlighted for. In a recording it is one. */
const HIGHLIGHT_UPDATES = 4;

/** Returns a test of whether the value under a key has changed lately. */
function useChanges({ time, live }: Update): (key: string, value: string | number) => boolean {
  const { current: seen } = useRef({
    time,
    updates: 0,
    values: new Map<string, { value: unknown; changedAt: number }>(),
  });
  if (time !== seen.time) Object.assign(seen, { time, updates: seen.updates + 1 });
  return (key, value) => {
    const last = seen.values.get(key);
    const changedAt = !last ? -Infinity : last.value === value ? last.changedAt : seen.updates;
    seen.values.set(key, { value, changedAt });
    return seen.updates - changedAt < (live ? HIGHLIGHT_UPDATES : 1);
  };
}

export function Registers({ update, place, move }: TabProps): VNode {
  const filter = place.findRegisters ?? '';
  const changed = useChanges(update);
  const tables = update.registers.map(({ title, registers }) => {
    const rows = registers.flatMap(({ name, address, about, value, fields }) => {
      const mark = (key: string, now: string | number): string =>
        changed(`${title} ${name} ${key}`, now) ? 'changed' : '';
      const row = (
        <tr key={name}>
          <td class="mono dim">{address}</td>
          <th scope="row" title={about}>
            {name}
          </th>
          <td class="mono">
            <span class={mark('', value)}>{value}</span>
          </td>
          <td>
            {fields.length === 0 && <span class="dim">{about}</span>}
            {fields.map((field) => (
              <span class={`bit ${field.value ? 'set' : ''} ${mark(field.name, field.value)}`}>
                {field.wide ? `${field.name}=${field.value}` : field.name}
              </span>
            ))}
          </td>
        </tr>
      );
      return matches(filter, [title, name, ...fields.map((field) => field.name)].join(' ')) ? [row] : [];
    });
    return (
      rows.length > 0 && (
        <section class="card" key={title}>
          <h2>{title}</h2>
          <table class="registers">
            <tbody>{rows}</tbody>
          </table>
        </section>
      )
    );
  });
  return (
    <div class="board">
      <div class="toolbar">
        <Filter
          label="Filter registers and bits"
          value={filter}
          onChange={(findRegisters) => move({ findRegisters })}
        />
        <span class="dim">Registers in hexadecimal, fields in decimal. Looking clears nothing.</span>
      </div>
      {tables}
      {!tables.some(Boolean) && <p class="empty">No register or bit has such a name.</p>}
    </div>
  );
}
