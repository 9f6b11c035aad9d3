import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { LineView, StoryView } from '../views.ts';
import { count, seconds } from './format.ts';
import type { TabProps } from './place.ts';
import { canSeek } from './recording.tsx';

/** What happened to one frame. Each step opens in the Timeline. */
export function Story({ frame, update, move }: TabProps & { frame: number }): VNode | null {
  // The server forgets a story with its frame.
  const last = useRef<StoryView>(undefined);
  const story = (last.current = update.stories[frame] ?? last.current);
  if (!story) return null;
  const { steps, remarks } = story;
  const isKept = ({ id }: LineView): boolean => id >= update.kept.lines.first;
  const canGoBack = update.recording !== undefined && canSeek(update.recording);
  const open = (step: LineView): void => {
    const when = isKept(step) ? {} : { time: step.time };
    move({
      tab: 'Timeline',
      event: step.id,
      rule: undefined,
      findEvents: undefined,
      topEvent: undefined,
      ...when,
    });
  };
  return (
    <>
      <ol class="story" aria-label="Story">
        {steps.map((step, i) => (
          <li data-kind={step.kind}>
            <button disabled={!isKept(step) && !canGoBack} onClick={() => open(step)}>
              <span class="dim">
                {i === 0 ? seconds(step.time) : `+${count(step.time - steps[i - 1].time)} µs`}
              </span>
              <span class="kind">{step.kind}</span>
              <span>
                {step.text}
                {step.code && <div class="dim">{step.code}</div>}
              </span>
            </button>
          </li>
        ))}
      </ol>
      <p class="warn">{remarks.join(' ')}</p>
      {!canGoBack && !steps.every(isKept) && (
        <p class="dim">The Timeline no longer has the steps that are grey.</p>
      )}
    </>
  );
}
