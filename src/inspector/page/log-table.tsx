import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

export function Filter({ label, onChange }: { label: string; onChange: (filter: string) => void }): VNode {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      onInput={({ currentTarget }) => onChange(currentTarget.value)}
    />
  );
}

interface LogTableProps {
  label: string;
  headings: string[];
  /** Whether to keep the newest row in view while the reader has not scrolled away from it. */
  follows: boolean;
  onKeyDown?: (event: KeyboardEvent) => void;
  children: ComponentChildren[];
}

export function LogTable({ label, headings, follows, onKeyDown, children }: LogTableProps): VNode {
  const scroller = useRef<HTMLDivElement>(null);
  const before = scroller.current;
  const atEnd = !before || before.scrollHeight - before.scrollTop - before.clientHeight < 8;
  useLayoutEffect(() => {
    if (follows && atEnd) scroller.current?.scrollTo(0, scroller.current.scrollHeight);
  });
  return (
    <div class="card log" ref={scroller} tabIndex={0} role="region" aria-label={label} onKeyDown={onKeyDown}>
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

/** Marks what went by between two live updates. */
export function gapBefore(rows: { id: number }[], position: number, columns: number): VNode[] {
  const missed = position > 0 ? rows[position].id - rows[position - 1].id - 1 : 0;
  if (missed <= 0) return [];
  return [
    <tr key={`gap ${rows[position].id}`} class="gap">
      <td colSpan={columns}>{missed} more went by. Pause to see the latest without gaps.</td>
    </tr>,
  ];
}
