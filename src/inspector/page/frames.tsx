import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { FrameView } from '../views.ts';
import { hexDump, matches, seconds } from './format.ts';
import { Filter, LogTable, gapBefore } from './log-table.tsx';

const HEADINGS = ['Time', 'Way', 'Source', 'Destination', 'Protocol', 'Bytes', 'Info'];

function Detail({ frame, onClose }: { frame: FrameView; onClose: () => void }): VNode {
  return (
    <section class="card frame-detail" aria-label="Frame detail" tabIndex={0}>
      <div class="heading">
        <h2>
          Frame {frame.id + 1}, {frame.length} bytes {frame.direction === 'tx' ? 'sent' : 'received'}
          {frame.drop && `, dropped: ${frame.drop}`}
        </h2>
        <button onClick={onClose}>Close</button>
      </div>
      <pre>{frame.layers.join('\n')}</pre>
      <pre class="dim">{hexDump(frame.data)}</pre>
    </section>
  );
}

export function Frames({ frames }: { frames: FrameView[] }): VNode {
  const [filter, setFilter] = useState('');
  const [chosen, setChosen] = useState<FrameView>();
  const wanted = ({ direction, drop, layers }: FrameView): boolean =>
    matches(filter, [direction, drop ? `dropped ${drop}` : '', ...layers].join(' '));
  useEffect(() => void document.querySelector('tr.chosen')?.scrollIntoView({ block: 'nearest' }), [chosen]);

  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Escape') setChosen(undefined);
    if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
    event.preventDefault();
    const shown = frames.filter(wanted);
    const next =
      event.key === 'ArrowDown'
        ? shown.find(({ id }) => id > (chosen?.id ?? -1))
        : shown.findLast(({ id }) => id < (chosen?.id ?? Infinity));
    setChosen(next ?? chosen);
  };
  const rows = frames.flatMap((frame, i) => {
    if (!wanted(frame)) return [];
    const { id, time, direction, source, destination, protocol, length, info, drop } = frame;
    return [
      ...gapBefore(frames, i, HEADINGS.length),
      <tr key={id} class={id === chosen?.id ? 'chosen' : ''} onClick={() => setChosen(frame)}>
        <td class="dim">{seconds(time)}</td>
        <td class={direction === 'tx' ? 'series-1' : 'series-2'}>{direction}</td>
        <td>{source}</td>
        <td>{destination}</td>
        <td>{protocol}</td>
        <td>{length}</td>
        <td>
          {drop && <b class="bad">dropped: {drop} </b>}
          {info}
        </td>
      </tr>,
    ];
  });
  return (
    <div class="pane">
      <div class="toolbar">
        <Filter label="Filter frames, like: tcp !syn" onChange={setFilter} />
        <a class="button" href="frames.pcapng" download>
          Download pcapng
        </a>
      </div>
      <LogTable label="Frames" headings={HEADINGS} follows={!chosen} onKeyDown={onKeyDown}>
        {rows}
      </LogTable>
      {chosen && <Detail frame={chosen} onClose={() => setChosen(undefined)} />}
    </div>
  );
}
