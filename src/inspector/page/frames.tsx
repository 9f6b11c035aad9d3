import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { FrameView } from '../views.ts';
import { hexDump, matches, seconds } from './format.ts';
import { Coverage, Filter, LogTable, chooseByKeys } from './log-table.tsx';
import type { TabProps } from './place.ts';
import { Story } from './story.tsx';

const HEADINGS = ['No.', 'Time', 'Way', 'Source', 'Destination', 'Protocol', 'Bytes', 'Info'];

function Detail({ frame, onClose, ...props }: TabProps & { frame: FrameView; onClose: () => void }): VNode {
  return (
    <section class="card frame-detail" aria-label="Frame detail" tabIndex={0}>
      <div class="heading">
        <h2>
          Frame {frame.number}, {frame.length} bytes {frame.direction === 'tx' ? 'sent' : 'received'}
          {frame.drop && `, dropped: ${frame.drop}`}
        </h2>
        <button onClick={onClose}>Close</button>
      </div>
      <Story key={frame.number} frame={frame.number} {...props} />
      <pre>{frame.layers.join('\n')}</pre>
      <pre class="dim dump">{hexDump(frame.data)}</pre>
    </section>
  );
}

/** The filter looks in every column, and in the layers that the detail shows. */
function textOf({
  number,
  time,
  direction,
  source,
  destination,
  protocol,
  length,
  info,
  drop,
  layers,
}: FrameView): string {
  const columns = [`#${number}`, seconds(time), direction, source, destination, protocol, length, info];
  return [...columns, drop ? `dropped: ${drop}` : '', ...layers].join(' ');
}

/** Made here and not by the server, which has moved on from a paused view, or may have gone. */
function pcapngOf(header: string, frames: FrameView[]): Blob {
  const parts = [header, ...frames.flatMap(({ pcapng: [head, tail], data }) => [head, data, tail])];
  const bytes = parts.map((part) => Uint8Array.from(atob(part), (byte) => byte.charCodeAt(0)));
  return new Blob(bytes, { type: 'application/x-pcapng' });
}

function Download({ header, frames }: { header: string; frames: FrameView[] }): VNode {
  const prepare = ({ currentTarget: link }: { currentTarget: HTMLAnchorElement }): void => {
    URL.revokeObjectURL(link.href);
    link.href = URL.createObjectURL(pcapngOf(header, frames));
  };
  return (
    <a
      class="button"
      href="#"
      download="frames.pcapng"
      onClick={prepare}
      onAuxClick={prepare}
      onContextMenu={prepare}
    >
      Download pcapng
    </a>
  );
}

export function Frames({ update, place, move }: TabProps): VNode {
  const filter = place.findFrames ?? '';
  // A frame stays open when its row has left the table, unless the slider has gone back to before it.
  const last = useRef<FrameView>(undefined);
  const chosen = [...update.frames, last.current].find(
    (frame) => frame && frame.number === place.frame && frame.time <= update.time,
  );
  last.current = chosen;
  const setChosen = (frame?: FrameView): void => move({ frame: frame?.number });
  const shown = update.frames.filter((frame) => matches(filter, textOf(frame)));
  const rows = shown.map((frame) => {
    const { id, number, time, direction, source, destination, protocol, length, info, drop } = frame;
    return (
      <tr key={id} data-id={id} class={id === chosen?.id ? 'chosen' : ''} onClick={() => setChosen(frame)}>
        <td>{number}</td>
        <td class="dim">{seconds(time)}</td>
        <td class={direction === 'tx' ? 'series-1' : 'series-2'}>{direction}</td>
        <td class="source">{source}</td>
        <td class="destination">{destination}</td>
        <td>{protocol}</td>
        <td class="length">{length}</td>
        <td>
          {drop && <b class="bad">dropped: {drop} </b>}
          {info}
        </td>
      </tr>
    );
  });
  return (
    <div class="pane">
      <div class="toolbar">
        <Filter
          label="Filter frames, like: tcp !syn"
          value={filter}
          onChange={(findFrames) => move({ findFrames })}
        />
        <Download header={update.pcapngHeader} frames={shown} />
      </div>
      <Coverage update={update} table="frames" matching={filter.trim() ? shown.length : undefined} />
      <LogTable
        label="Frames"
        headings={HEADINGS}
        chosen={chosen?.id}
        filter={filter}
        top={place.topFrame}
        onScrolled={(topFrame) => move({ topFrame })}
        onKeyDown={chooseByKeys(shown, chosen?.id, setChosen)}
      >
        {rows}
      </LogTable>
      {chosen && (
        <Detail
          update={update}
          place={place}
          move={move}
          frame={chosen}
          onClose={() => setChosen(undefined)}
        />
      )}
    </div>
  );
}
