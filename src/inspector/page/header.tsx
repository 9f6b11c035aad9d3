import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { MachineView, TabUpdate } from '../views.ts';
import type { Connection } from './connection.ts';
import { seconds } from './format.ts';

export const TABS = ['Screen', 'Board', 'Registers', 'Frames', 'Timeline'] as const;
export type Tab = (typeof TABS)[number];

export function Tabs({
  tabs,
  tab,
  onChoose,
}: {
  tabs: Tab[];
  tab: Tab;
  onChoose: (tab: Tab) => void;
}): VNode {
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const step = key === 'ArrowRight' ? 1 : key === 'ArrowLeft' ? tabs.length - 1 : 0;
    if (step === 0) return;
    const next = tabs[(tabs.indexOf(tab) + step) % tabs.length];
    onChoose(next);
    document.getElementById(`tab-${next}`)?.focus();
  };
  return (
    <div role="tablist" onKeyDown={onKeyDown}>
      {tabs.map((name) => (
        <button
          key={name}
          role="tab"
          id={`tab-${name}`}
          aria-selected={name === tab}
          tabIndex={name === tab ? 0 : -1}
          onClick={() => onChoose(name)}
        >
          {name}
        </button>
      ))}
    </div>
  );
}

interface CardChooserProps {
  shown: TabUpdate;
  connection: Connection;
  onChoose: (card: number) => void;
}

export function CardChooser({ shown, connection: { state, updates }, onChoose }: CardChooserProps): VNode {
  return (
    <select
      aria-label="Card"
      value={shown.id}
      onChange={({ currentTarget }) => onChoose(currentTarget.selectedIndex)}
    >
      {shown.cards.map(({ id, name }, i) => (
        <option value={id} disabled={state === 'lost' && !updates.some((update) => update.id === id)}>
          Card {i + 1} of {shown.cards.length}: {name}
        </option>
      ))}
    </select>
  );
}

const POWER_PILLS: Record<MachineView['power'], [tone: string, text: string]> = {
  running: ['good', 'Guest running'],
  paused: ['warn', 'Guest paused'],
  asleep: ['warn', 'Guest asleep'],
  off: ['dim', 'Guest off'],
  stopped: ['bad', 'Guest crashed'],
};

function stateOf(
  { live, recording, machine, ending, failed }: TabUpdate,
  state: Connection['state'],
): [tone: string, text: string] {
  if (ending !== undefined) return failed ? ['bad', 'Failed'] : ['dim', 'Ended'];
  if (state === 'lost') return ['bad', 'Server gone'];
  if (state === 'silent') return ['bad', 'No answer'];
  if (recording) return ['', recording.name];
  if (machine) return POWER_PILLS[machine.power];
  if (live?.connected) return ['good', 'QEMU attached'];
  return ['warn', live?.requests ? 'QEMU has left' : 'Waiting for QEMU'];
}

export function StatePill({ latest, state }: { latest: TabUpdate; state: Connection['state'] }): VNode {
  const [tone, text] = stateOf(latest, state);
  return (
    <span class={`pill ${tone}`} role="status">
      {text}
    </span>
  );
}

export function Notice({ tone = 'warn', children }: { tone?: string; children: ComponentChildren }): VNode {
  return <p class={`notice ${tone}`}>{children}</p>;
}

function Command({ text }: { text: string }): VNode {
  const [copied, setCopied] = useState(false);
  const copy = (): Promise<void> => navigator.clipboard.writeText(text).then(() => setCopied(true));
  return (
    <>
      <code>{text}</code>{' '}
      <button onClick={() => void copy().catch(() => {})}>{copied ? 'Copied' : 'Copy'}</button>
    </>
  );
}

/** Why nothing on the page moves any more, if that is so. */
export function Stopped({ latest, state }: { latest: TabUpdate; state: Connection['state'] }): VNode | null {
  const last = latest.live && ` The last update was at ${seconds(latest.time)} s.`;
  const { ending, command, failed } = latest;
  if (ending !== undefined)
    return (
      <Notice tone={failed ? 'bad' : ''}>
        {ending} {command && <Command text={command} />}
      </Notice>
    );
  if (state === 'silent')
    return <Notice tone="bad">The server does not answer. It may be suspended, as by Ctrl-Z.{last}</Notice>;
  if (state === 'lost')
    return (
      <Notice tone="bad">The thunderlan command was killed, or the connection to it is lost.{last}</Notice>
    );
  return null;
}
