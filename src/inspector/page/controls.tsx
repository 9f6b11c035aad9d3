import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { TabUpdate } from '../views.ts';
import { post } from './connection.ts';
import { faultsIn } from './format.ts';

const PARTNERS = ['auto', 'auto:10full+10half', '100full', '100half', '10full', '10half'];
const SUGGESTED: Partial<Record<string, string>> = {
  loss: '0.1',
  duplicate: '0.1',
  corrupt: '0.1',
  delay: '100',
};

/** Returns the way to send requests to a card, and the refusal of the last one. */
export function useRequest(id: string): [refusal: VNode, send: (...words: string[]) => void] {
  const [refusal, setRefusal] = useState('');
  return [<Refusal text={refusal} />, (...words) => void post('control', { id }, words).then(setRefusal)];
}

export function Refusal({ text }: { text: string }): VNode {
  return (
    <span class="bad" role="alert">
      {text}
    </span>
  );
}

export function Save({ id, folder, disabled }: { id: string; folder: string; disabled: boolean }): VNode {
  const [saving, setSaving] = useState(false);
  const [refusal, setRefusal] = useState('');
  const save = async (): Promise<void> => {
    setRefusal('');
    setSaving(true);
    setRefusal(await post('save', { id }));
    setSaving(false);
  };
  return (
    <fieldset disabled={disabled}>
      <button onClick={() => saving || void save()}>{saving ? 'Saving…' : 'Save the machine'}</button>
      <p class="dim">This writes a new file in {folder}, and ends the run.</p>
      <Refusal text={disabled || !refusal ? '' : `Not saved: ${refusal}`} />
    </fieldset>
  );
}

interface ControlsProps {
  update: TabUpdate;
  live: NonNullable<TabUpdate['live']>;
  disabled: boolean;
  /** Someone who is looking at the guest's screen has no use for faults. */
  folded: boolean;
}

export function Controls({ update, live, disabled, folded }: ControlsProps): VNode {
  const [refusal, send] = useRequest(update.id);
  const [fault, setFault] = useState('crc');
  const [amount, setAmount] = useState('1');
  const { plugged, partner, backend, backendUp } = live.cable;
  const faults = faultsIn(update);
  const choose = (name: string): void => {
    setFault(name);
    setAmount(SUGGESTED[name] ?? '1');
  };
  const inject = (event: Event): void => {
    event.preventDefault();
    send('fault', fault, amount.trim());
  };
  return (
    <>
      <fieldset disabled={disabled}>
        <h2>Cable</h2>
        <p class="dim">
          {plugged ? 'In' : 'Out'}; the {backend} backend is {backendUp ? 'up' : 'down'}.
        </p>
        <button class={plugged ? '' : 'primary'} onClick={() => send('link', plugged ? 'down' : 'up')}>
          {plugged ? 'Pull the cable' : 'Plug the cable in'}
        </button>
        <label>
          Partner
          <select
            value={partner}
            onChange={({ currentTarget }) => send('link', 'partner', currentTarget.value)}
          >
            {[...new Set([...PARTNERS, partner])].map((name) => (
              <option>{name}</option>
            ))}
          </select>
        </label>
      </fieldset>
      <details key={folded} open={!folded}>
        <summary>
          <h2>Faults</h2>
          {faults && <span class="warn"> are in force</span>}
        </summary>
        <form onSubmit={inject}>
          <fieldset disabled={disabled}>
            <label>
              Fault
              <select value={fault} onChange={({ currentTarget }) => choose(currentTarget.value)}>
                {Object.keys(live.faultNames).map((name) => name !== 'clear' && <option>{name}</option>)}
              </select>
            </label>
            <label>
              N
              <input
                value={amount}
                inputMode="decimal"
                onInput={({ currentTarget }) => setAmount(currentTarget.value)}
              />
            </label>
            <p class="dim sentence">{live.faultNames[fault]}.</p>
            <div class="toolbar">
              <button class="primary">Inject</button>
              <button type="button" onClick={() => send('fault', 'clear')}>
                Clear all
              </button>
            </div>
            {faults && <p class="warn">In force: {faults}</p>}
            {refusal}
          </fieldset>
        </form>
      </details>
    </>
  );
}
