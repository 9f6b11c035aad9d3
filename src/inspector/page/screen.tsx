import type { RefObject, VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { MachineView, Update } from '../views.ts';
import { socketAddress } from './address.ts';
import { Viewer } from './viewer.ts';

const RETRY_MS = 500;
const STILL = {
  paused: 'The guest is paused.',
  asleep: 'The guest is asleep. Continue wakes it.',
  off: 'The guest is off. Reset starts it again.',
  stopped: 'The guest has crashed. Reset starts it again.',
};

/** Chromium can give Esc, Ctrl-W and Alt-Tab to a page that has the full screen. */
const { keyboard } = navigator as { keyboard?: { lock(): Promise<void> } };

function copy(from: HTMLCanvasElement, to: HTMLCanvasElement | null): void {
  if (!to || from.width === 0) return;
  to.width = from.width;
  to.height = from.height;
  to.getContext('2d')?.drawImage(from, 0, 0);
}

/** Connects again and again until the run is over. A picture that is lost is left on `still`. */
function useViewer(
  holder: RefObject<HTMLElement | null>,
  still: RefObject<HTMLCanvasElement | null>,
  over: boolean,
): { viewer?: Viewer; relative: boolean } {
  const [viewer, setViewer] = useState<Viewer>();
  const [relative, setRelative] = useState(false);
  const [attempt, setAttempt] = useState(0);
  useEffect(() => {
    if (!holder.current || over) return undefined;
    // The last picture of an earlier run is not this guest's.
    if (still.current && attempt === 0) still.current.width = 0;
    const made = new Viewer(holder.current, socketAddress('screen'));
    let retry: number | undefined;
    let wanted = true;
    made.addEventListener('connect', () => setViewer(made));
    made.addEventListener('pointertype', () => setRelative(made.relative));
    made.addEventListener('disconnect', () => {
      copy(made.canvas, still.current);
      setViewer((now) => (now === made ? undefined : now));
      if (wanted) retry = window.setTimeout(() => setAttempt(attempt + 1), RETRY_MS);
    });
    return () => {
      wanted = false;
      if (retry === undefined) made.disconnect();
      clearTimeout(retry);
    };
  }, [attempt, over]);
  useEffect(() => void (over && setAttempt(0)), [over]);
  return { viewer: over ? undefined : viewer, relative };
}

/** Ends the capture and the full screen. */
function release(): void {
  document.exitPointerLock();
  if (document.fullscreenElement) void document.exitFullscreen();
}

interface ScreenProps {
  status: Update['status'];
  power?: MachineView['power'];
  /** The screen stays connected behind the other tabs, so that it has the guest's last picture. */
  visible: boolean;
  over: boolean;
}

/** The guest's screen, keyboard and mouse. */
export function Screen({ status: { link, counters }, power = 'running', visible, over }: ScreenProps): VNode {
  const whole = useRef<HTMLDivElement>(null);
  const holder = useRef<HTMLDivElement>(null);
  const still = useRef<HTMLCanvasElement>(null);
  const typeButton = useRef<HTMLButtonElement>(null);
  const { viewer, relative } = useViewer(holder, still, over);

  useLayoutEffect(() => {
    if (!viewer || !visible) return undefined;
    // Someone who is moving through the page by keyboard keeps the focus.
    if (!document.activeElement?.matches(':focus-visible')) viewer.focus();
    // A button that kept the focus after a click would be pressed again by the guest's next Enter.
    const onClick = ({ target, detail }: MouseEvent): void => {
      if (detail > 0 && (target as Element).closest('button')) viewer.focus();
    };
    document.addEventListener('click', onClick);
    return () => {
      document.removeEventListener('click', onClick);
      release();
    };
  }, [viewer, visible]);

  const onKeyDown = (event: KeyboardEvent): void => {
    if (!event.ctrlKey || !event.altKey || (event.code !== 'KeyG' && event.key.toLowerCase() !== 'g')) return;
    event.preventDefault();
    event.stopPropagation();
    const leave = (): void => typeButton.current?.focus();
    if (document.fullscreenElement) document.addEventListener('fullscreenchange', leave, { once: true });
    release();
    leave();
  };
  const enlarge = async (): Promise<void> => {
    // In this order, because the full screen uses up the click that allows both.
    if (relative) void viewer?.capture();
    await whole.current?.requestFullscreen();
    await keyboard?.lock();
  };
  const button = (label: string, act?: () => unknown): VNode => (
    <button
      ref={act ? undefined : typeButton}
      disabled={!viewer}
      onClick={() => {
        viewer?.focus();
        act?.();
      }}
    >
      {label}
    </button>
  );

  const card =
    link.speed > 0
      ? `${link.speed} Mbit/s, ${counters.txFrames} frames sent, ${counters.rxFrames} received`
      : 'No link';
  return (
    <div class="screen" ref={whole} hidden={!visible} onKeyDownCapture={onKeyDown}>
      <div class="toolbar">
        <span class="dim">
          {viewer ? card : over ? "The guest's last picture" : 'Waiting for the screen…'}
        </span>
        {button('Type in the guest')}
        {relative && button('Capture the pointer', () => viewer?.capture())}
        {button('Send Ctrl-Alt-Del', () => viewer?.sendCtrlAltDel())}
        {button('Full screen', () => enlarge().catch(() => {}))}
      </div>
      <div class={`picture ${relative && viewer ? 'relative' : ''}`}>
        <canvas ref={still} hidden={viewer !== undefined} role="img" aria-label="The guest's last picture" />
        <div ref={holder} role="application" aria-label="The guest's screen" />
        {power !== 'running' && !over && <p class="veil">{STILL[power]}</p>}
      </div>
      {viewer && (
        <p class="dim">
          {relative && <span class="offer">A click captures the pointer. </span>}
          <kbd>Ctrl+Alt+G</kbd> frees the keyboard and the pointer.
        </p>
      )}
    </div>
  );
}
