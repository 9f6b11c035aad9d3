import { render, type VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Query, TabUpdate } from '../views.ts';
import { Board } from './board.tsx';
import { useConnection } from './connection.ts';
import { Controls, Save } from './controls.tsx';
import { Findings } from './findings.tsx';
import { seconds } from './format.ts';
import { Frames } from './frames.tsx';
import { CardChooser, Notice, StatePill, Stopped, TABS, Tabs } from './header.tsx';
import { Drives, Paste, Power } from './machine.tsx';
import { NO_CHOICES, usePlace, type Move } from './place.ts';
import { FileNotices, Seeker, canSeek } from './recording.tsx';
import { Registers } from './registers.tsx';
import { Screen } from './screen.tsx';
import { Timeline } from './timeline.tsx';

const TABLES = new Map<unknown, Query['table']>([
  ['Frames', 'frames'],
  ['Timeline', 'lines'],
]);

/** A pause first asks for all that is kept, and then holds the answer. */
type Pause = 'asked' | TabUpdate;

function Page(): VNode {
  const [given, go] = usePlace();
  const [pause, setPause] = useState<Pause>();
  /** Counts the choices of a finding, so that each brings it into view. */
  const [jumps, setJumps] = useState(0);
  const card = Math.max(0, (given.card ?? 1) - 1);
  const table = pause === 'asked' ? 'both' : pause ? undefined : TABLES.get(given.tab);
  const { of, time, rule, frame } = given;
  const connection = useConnection({ id: of, time, rule, frame, card, table });
  const { updates, state, answered } = connection;
  const newest = updates.at(-1);
  const latest = updates.find(({ id, cards }) => id === (cards.at(card) ?? cards[0]).id) ?? newest;
  const stale = latest && given.of !== latest.id ? NO_CHOICES : {};
  const place = { ...given, ...stale };
  const move: Move = (change) => go({ ...stale, of: latest?.id, ...change });
  const paused = pause === 'asked' || pause?.id === latest?.id ? pause : undefined;
  const over = state === 'lost' || latest?.ending !== undefined;
  useLayoutEffect(() => {
    if (paused !== pause) setPause(undefined);
    else if (paused === 'asked' && (answered || over)) setPause(latest);
  });
  if (!latest)
    return (
      <p class="empty">{state === 'lost' ? 'No answer from the server. Trying again…' : 'Connecting…'}</p>
    );

  const frozen = paused === 'asked' ? undefined : paused;
  const shown = frozen ?? latest;
  const { id, live, recording, machine } = latest;
  const tabs = TABS.filter((name) => name !== 'Screen' || latest.hasScreen);
  const tab = tabs.find((name) => name === place.tab) ?? tabs[0];
  const props = { update: shown, place, move };
  const seeking = recording !== undefined && !answered && !over;
  return (
    <>
      <header>
        <h1>ThunderLAN</h1>
        <Tabs tabs={tabs} tab={tab} onChoose={(chosen) => go({ tab: chosen })} />
        {latest.cards.length > 1 && (
          <CardChooser
            shown={latest}
            connection={connection}
            onChoose={(chosen) => go({ card: chosen + 1 })}
          />
        )}
        <StatePill latest={latest} state={state} />
        {live && (tab !== 'Screen' || frozen) && (
          <button
            class={frozen ? 'primary' : ''}
            disabled={over && !frozen}
            onClick={() => setPause(frozen ? undefined : 'asked')}
          >
            {frozen ? 'Resume' : paused ? 'Pausing…' : 'Pause'}
          </button>
        )}
      </header>
      <div class="notices" aria-live="polite">
        <Stopped latest={latest} state={state} />
        {frozen && (
          <Notice>
            <b>Paused at {seconds(frozen.time)} s.</b> The page shows the card as it was then.
            {!over &&
              (machine?.power ?? 'running') === 'running' &&
              ` The guest runs on${latest.hasScreen ? ', and its screen is live' : ''}.`}
          </Notice>
        )}
        {live?.failures.map((failure) => (
          <Notice>{failure}.</Notice>
        ))}
        {recording && <FileNotices key={id} id={id} recording={recording} disabled={over} />}
      </div>
      <main
        aria-labelledby={`tab-${tab}`}
        aria-busy={seeking}
        class={frozen && tab !== 'Screen' ? 'paused' : ''}
        tabIndex={0}
      >
        {latest.hasScreen && (
          <Screen status={latest.status} power={machine?.power} visible={tab === 'Screen'} over={over} />
        )}
        {tab === 'Board' && <Board key={id} update={shown} />}
        {tab === 'Registers' && <Registers key={id} {...props} />}
        {tab === 'Frames' && <Frames key={id} {...props} />}
        {tab === 'Timeline' && <Timeline key={`${id} ${jumps}`} {...props} />}
      </main>
      <aside key={id}>
        {machine && <Power id={id} machine={machine} disabled={over} />}
        {latest.saveFolder !== undefined && <Save id={id} folder={latest.saveFolder} disabled={over} />}
        {machine && tab === tabs[0] && (
          <>
            <Drives id={id} machine={machine} disabled={over} />
            <Paste id={id} machine={machine} disabled={over} />
          </>
        )}
        {live && <Controls update={latest} live={live} disabled={over} folded={tab === 'Screen'} />}
        {recording && (
          <Seeker
            recording={recording}
            time={seeking ? (place.time ?? latest.time) : latest.time}
            disabled={over || !canSeek(recording)}
            onSeek={(to) => move({ time: to })}
          />
        )}
        {shown.hint && (
          <section>
            <h2>Hint</h2>
            <p class="dim sentence">{shown.hint}</p>
          </section>
        )}
        <Findings
          update={shown}
          canSeek={!over && recording !== undefined && canSeek(recording)}
          onChoose={(chosen, until = place.time) => {
            move({
              tab: 'Timeline',
              rule: chosen,
              time: until,
              findEvents: undefined,
              event: undefined,
              topEvent: undefined,
            });
            setJumps(jumps + 1);
          }}
        />
      </aside>
    </>
  );
}

render(<Page />, document.body);
