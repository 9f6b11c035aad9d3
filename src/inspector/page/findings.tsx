import type { VNode } from 'preact';
import type { Update } from '../views.ts';
import { count } from './format.ts';

export function Findings({
  findings,
  onChoose,
}: {
  findings: Update['findings'];
  onChoose: (rule: string) => void;
}): VNode {
  return (
    <section aria-label="Findings">
      <h2>Findings</h2>
      {findings.length === 0 && <p class="dim">The driver has broken no rule.</p>}
      {findings.map(({ id, title, subject, detail, hardware, section, count: times }) => (
        <button key={id} class="finding" onClick={() => onChoose(id)}>
          <b>{title}</b>
          <span class="mono warn">
            {id} × {count(times)}
          </span>
          <span>
            {subject}: {detail}.
          </span>
          <span class="dim">
            On hardware: {hardware} (guide {section}).
          </span>
        </button>
      ))}
    </section>
  );
}
