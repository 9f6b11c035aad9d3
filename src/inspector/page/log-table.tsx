import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Table, Update } from '../views.ts';
import { count } from './format.ts';

interface FilterProps {
  label: string;
  value: string;
  onChange: (filter: string) => void;
}

export function Filter({ label, value, onChange }: FilterProps): VNode {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={value}
      onInput={({ currentTarget }) => onChange(currentTarget.value)}
    />
  );
}

interface LogTableProps {
  label: string;
  headings: string[];
  /** The rows have their ids as `data-id`. This one is brought into view whenever it or `filter` changes. */
  chosen?: number;
  filter: string;
  /** The first row in view. With neither this nor a choice, the table follows its newest row. */
  top?: number;
  onScrolled: (top: number | undefined) => void;
  onKeyDown?: (event: KeyboardEvent) => void;
  children: ComponentChildren[];
}

const isAtEnd = (box: HTMLElement): boolean => box.scrollHeight - box.scrollTop - box.clientHeight < 8;
const rowsIn = (box: HTMLElement): HTMLElement[] => [...box.querySelectorAll<HTMLElement>('[data-id]')];
const hiddenAbove = (box: HTMLElement): number =>
  box.getBoundingClientRect().top + (box.querySelector('thead')?.offsetHeight ?? 0);

export function LogTable(props: LogTableProps): VNode {
  const { label, headings, chosen, filter, top, onScrolled, onKeyDown, children } = props;
  const scroller = useRef<HTMLDivElement>(null);
  const follows = chosen === undefined && (scroller.current ? isAtEnd(scroller.current) : top === undefined);
  useLayoutEffect(() => {
    if (follows) scroller.current?.scrollTo(0, scroller.current.scrollHeight);
  });
  useLayoutEffect(() => {
    const box = scroller.current;
    const row = box && top !== undefined && rowsIn(box).find(({ dataset }) => Number(dataset.id) >= top);
    if (row) box.scrollTop += row.getBoundingClientRect().top - hiddenAbove(box);
  }, [filter, children.length > 0]);
  useLayoutEffect(() => {
    const box = scroller.current;
    const row = box?.querySelector('.chosen')?.getBoundingClientRect();
    if (!box || !row) return;
    const [from, to] = [hiddenAbove(box), box.getBoundingClientRect().bottom];
    if (row.top < from || row.bottom > to) box.scrollTop += (row.top + row.bottom - from - to) / 2;
  }, [filter, chosen]);

  const onScrollEnd = ({ currentTarget: box }: { currentTarget: HTMLElement }): void => {
    const edge = hiddenAbove(box) + 2;
    const first = isAtEnd(box)
      ? undefined
      : rowsIn(box).find((row) => row.getBoundingClientRect().bottom > edge);
    const id = first && Number(first.dataset.id);
    if (id !== top) onScrolled(id);
  };
  return (
    <div
      class="card log"
      ref={scroller}
      tabIndex={0}
      role="region"
      aria-label={label}
      onKeyDown={onKeyDown}
      onScrollEnd={onScrollEnd}
    >
      <table class={label}>
        <thead>
          <tr>
            {headings.map((heading) => (
              <th>{heading}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
      {children.length === 0 && <p class="empty">Nothing to show.</p>}
    </div>
  );
}

/** Moves a choice by the arrow keys, and ends it at Esc. */
export function chooseByKeys<Row extends { id: number }>(
  rows: Row[],
  chosen: number | undefined,
  choose: (row?: Row) => void,
): (event: KeyboardEvent) => void {
  return (event) => {
    if (event.key === 'Escape') choose();
    if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
    event.preventDefault();
    const next =
      event.key === 'ArrowDown'
        ? rows.find(({ id }) => id > (chosen ?? -1))
        : rows.findLast(({ id }) => id < (chosen ?? Infinity));
    if (next) choose(next);
  };
}

interface CoverageProps {
  update: Update;
  table: Table;
  /** How many rows match, if there is a filter. */
  matching?: number;
}

/** Says how much of the card's life a table covers, since a filter finds nothing in the rest. */
export function Coverage({ update, table, matching }: CoverageProps): VNode {
  const { kept, recording } = update;
  const rows = update[table];
  const amount = (number: number, adjective = ''): string =>
    `${count(number)} ${adjective}${table === 'lines' ? 'event' : 'frame'}${number === 1 ? '' : 's'}`;
  const earlier = rows.at(0)?.id ?? kept[table].first;
  const later = kept[table].count - earlier - rows.length;
  const cure = recording
    ? 'Go back in time to see them'
    : `${table === 'lines' ? '--trace' : '--pcap'} keeps them all`;
  return (
    <p class="dim coverage">
      {matching === undefined
        ? amount(rows.length)
        : `The filter matches ${count(matching)} of ${amount(rows.length)}`}
      .
      {earlier > 0 && (
        <span class={matching === undefined ? '' : 'warn'}>
          {' '}
          Skipped: {amount(earlier, 'earlier ')}, no longer kept. {cure}.
        </span>
      )}
      {later > 0 && <span class="warn"> Not yet received: {amount(later, 'later ')}.</span>}
    </p>
  );
}
