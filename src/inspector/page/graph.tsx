import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import type { Sample } from '../views.ts';
import { count } from './format.ts';

const HEIGHT = 140;

interface GraphProps {
  title: string;
  samples: Sample[];
  /** Each line's name, and its place in a sample. */
  series: [name: string, column: number][];
}

/** Looked up at each drawing, so that the graph follows the colour scheme. */
const colour = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const figure = (value: number): string => (value >= 10 ? count(value) : String(Number(value.toPrecision(2))));

function optionsFor(series: GraphProps['series'], width: number): uPlot.Options {
  const axis = {
    stroke: colour('dim'),
    grid: { stroke: colour('line'), width: 1 },
    ticks: { show: false },
    font: '11px sans-serif',
  };
  return {
    width,
    height: HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    scales: { x: { time: false }, y: { range: (_, __, max) => [0, Math.max(max * 1.1, 1)] } },
    axes: [
      { ...axis, size: 22, values: (_, ticks) => ticks.map((tick) => `${tick} s`) },
      { ...axis, size: 44, space: 24 },
    ],
    series: [
      {},
      ...series.map(([, column]) => ({
        stroke: colour(`series-${column}`),
        fill: () => `${colour(`series-${column}`)()}22`,
        width: 2,
        points: { show: false },
      })),
    ],
  };
}

export function Graph({ title, samples, series }: GraphProps): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  useEffect(() => {
    const element = holder.current;
    if (!element) return undefined;
    const made = (plot.current = new uPlot(optionsFor(series, element.clientWidth), undefined, element));
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, []);
  useEffect(() => {
    const columnOf = (column: number): number[] => samples.map((sample) => sample[column]);
    plot.current?.setData([columnOf(0), ...series.map(([, column]) => columnOf(column))]);
  }, [samples]);
  return (
    <section class="card">
      <div class="heading">
        <h2>{title}</h2>
        {series.map(([name, column]) => (
          <span class={`key series-${column}`}>
            {series.length > 1 && name} <b>{figure(samples.at(-1)?.[column] ?? 0)}</b>
          </span>
        ))}
      </div>
      <div class="plot" ref={holder} role="img" aria-label={`${title} over the last minute`} />
    </section>
  );
}
