import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { MachineView } from '../views.ts';
import { post } from './connection.ts';
import { Refusal } from './controls.tsx';

interface MachineProps {
  id: string;
  machine: MachineView;
  disabled: boolean;
}

/** Returns whether a request is under way, why the last one was refused, and the way to make one. */
function useWork(): [busy: boolean, refusal: string, work: (request: Promise<string>) => Promise<boolean>] {
  const [state, setState] = useState<[boolean, string]>([false, '']);
  const work = async (request: Promise<string>): Promise<boolean> => {
    setState([true, '']);
    const refusal = await request;
    setState([false, refusal]);
    return refusal === '';
  };
  return [...state, work];
}

export function Power({ id, machine: { power }, disabled }: MachineProps): VNode {
  const [, refusal, work] = useWork();
  /** A slip of the mouse must not cost the guest's unsaved work. */
  const [asked, setAsked] = useState<string>();
  const send = (request: string): void => {
    setAsked(undefined);
    void work(post('control', { id }, request.split(' ')));
  };
  const isDead = power === 'off' || power === 'stopped';
  const ask = (request: string): void => (isDead ? send(request) : setAsked(request));
  return (
    <fieldset disabled={disabled}>
      <h2>Power</h2>
      <div class="toolbar">
        <button
          class={isDead || power === 'running' ? '' : 'primary'}
          disabled={isDead}
          onClick={() => send(power === 'running' ? 'pause' : 'continue')}
        >
          {power === 'running' ? 'Pause the guest' : 'Continue'}
        </button>
        <button class={isDead ? 'primary' : ''} onClick={() => ask('reset')}>
          Reset
        </button>
        <button onClick={() => ask('power off')}>Power off</button>
      </div>
      {asked && (
        <div class="toolbar" role="alert">
          <p class="warn">The guest will lose what it has not written to disk.</p>
          <button class="primary" onClick={() => send(asked)}>
            Yes, {asked}
          </button>
          <button onClick={() => setAsked(undefined)}>Cancel</button>
        </div>
      )}
      <Refusal text={disabled ? '' : refusal} />
    </fieldset>
  );
}

function Drive({ id, machine, drive }: MachineProps & { drive: MachineView['drives'][number] }): VNode {
  const { images, maxUploadMiB } = machine;
  const { name, medium, readOnly } = drive;
  const [busy, refusal, work] = useWork();
  const [picked, setPicked] = useState('');
  const image = images.includes(picked) ? picked : images[0];
  const upload = (input: HTMLInputElement): void => {
    const file = input.files?.item(0);
    if (!file) return;
    const tooLarge = `an upload may have at most ${maxUploadMiB} MiB; use --images for a larger image`;
    const parameters = { id, drive: name, name: file.name };
    void work(
      file.size > maxUploadMiB * 2 ** 20 ? Promise.resolve(tooLarge) : post('upload', parameters, file),
    );
    // Else the same file could not be chosen twice in a row.
    input.value = '';
  };
  return (
    <div class="drive" role="group" aria-label={name}>
      <p>
        <b>{name}</b>{' '}
        <span class={medium === undefined ? 'dim' : ''}>{busy ? 'changing…' : (medium ?? 'empty')}</span>
        {readOnly && !busy && <span class="dim"> (read-only)</span>}
      </p>
      {images.length > 0 && (
        <select
          aria-label="Image"
          value={image}
          onChange={({ currentTarget }) => setPicked(currentTarget.value)}
        >
          {images.map((one) => (
            <option key={one} value={one}>
              {one}
            </option>
          ))}
        </select>
      )}
      <div class="toolbar">
        {images.length > 0 && (
          <button onClick={() => void work(post('control', { id }, ['insert', name, image]))}>Insert</button>
        )}
        <label class="button upload">
          Upload…
          <input type="file" onChange={({ currentTarget }) => upload(currentTarget)} />
        </label>
        <button
          disabled={medium === undefined}
          onClick={() => void work(post('control', { id }, ['eject', name]))}
        >
          Eject
        </button>
      </div>
      <Refusal text={refusal} />
    </div>
  );
}

export function Drives(props: MachineProps): VNode | null {
  const { drives, images, maxUploadMiB } = props.machine;
  if (drives.length === 0) return null;
  return (
    <fieldset disabled={props.disabled}>
      <h2>Drives</h2>
      {drives.map((drive) => (
        <Drive key={drive.name} {...props} drive={drive} />
      ))}
      <p class="dim">
        An upload is read-only, and may have {maxUploadMiB} MiB.
        {images.length === 0 && ' To choose from a folder, start with --images FOLDER.'}
      </p>
    </fieldset>
  );
}

export function Paste({ id, machine: { maxTyped }, disabled }: MachineProps): VNode {
  const [busy, refusal, work] = useWork();
  const [text, setText] = useState('');
  const type = async (): Promise<void> => {
    if (await work(post('type', { id }, new Blob([text])))) setText('');
  };
  return (
    <fieldset disabled={disabled}>
      <h2>Keyboard</h2>
      <textarea
        aria-label="Text to type"
        placeholder={`Paste up to ${maxTyped} characters`}
        spellcheck={false}
        readOnly={busy}
        value={text}
        onInput={({ currentTarget }) => setText(currentTarget.value)}
      />
      <button disabled={text === ''} onClick={() => busy || void type()}>
        {busy ? 'Typing…' : 'Type it as keys'}
      </button>
      <Refusal text={refusal} />
    </fieldset>
  );
}
