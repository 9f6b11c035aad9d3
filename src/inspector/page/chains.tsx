import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Update } from '../views.ts';

type ChainView = Update['chains'][number];

const OWNERS = {
  done: 'handed back to the driver',
  chip: "the chip's",
  unread: 'ahead, but still marked complete',
};

function Chain({ chain: { name, moving, state, lists, end } }: { chain: ChainView }): VNode {
  const [chosen, setChosen] = useState<number>();
  const shown =
    (chosen === undefined ? undefined : lists.at(chosen)) ??
    lists.find(({ current }) => current) ??
    lists.at(-1);
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const step = key === 'ArrowRight' ? 1 : key === 'ArrowLeft' ? -1 : 0;
    if (shown && step !== 0) setChosen(Math.max(0, Math.min(lists.length - 1, lists.indexOf(shown) + step)));
  };
  return (
    <div class="chain">
      <h3>{name}</h3>
      <div>
        <p class={moving ? 'good' : 'dim'}>{state}</p>
        {shown && (
          <>
            <ol
              tabIndex={0}
              aria-label={`${name} lists; the arrow keys choose one`}
              onKeyDown={onKeyDown}
              onMouseLeave={() => setChosen(undefined)}
              onBlur={() => setChosen(undefined)}
            >
              {lists.map((list, i) => (
                <li
                  class={`list ${list.owner} ${list.current ? 'current' : ''} ${list === shown ? 'shown' : ''}`}
                  aria-label={`${list.address}, ${OWNERS[list.owner]}`}
                  onMouseEnter={() => setChosen(i)}
                />
              ))}
              {end && <li class="dim end">{end}</li>}
            </ol>
            <p class="mono dim detail">
              <b>{shown.address}</b> {shown.detail}
            </p>
          </>
        )}
      </div>
    </div>
  );
}

export function Chains({ chains }: { chains: ChainView[] }): VNode {
  return (
    <section class="card">
      <div class="heading">
        <h2>List chains</h2>
        {Object.entries({
          done: 'Driver',
          'chip current': 'Chip is here',
          chip: 'Chip',
          unread: 'Unread',
        }).map(([look, name]) => (
          <span class="legend">
            <i class={`list ${look}`} /> {name}
          </span>
        ))}
      </div>
      {chains.map((chain) => (
        <Chain key={chain.name} chain={chain} />
      ))}
    </section>
  );
}
