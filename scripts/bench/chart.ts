import { figure, median } from './statistics.ts';

export interface Panel {
  title: string;
  bars: { name: string; values: number[] }[];
}

const PANEL_WIDTH = 250;
const LABEL_WIDTH = 76;
const BAR_WIDTH = 120;
const ROW = 24;

function drawPanel({ title, bars }: Panel, column: number): string {
  const scale = BAR_WIDTH / Math.max(...bars.flatMap(({ values }) => values));
  const x = (value: number): string => (LABEL_WIDTH + value * scale).toFixed(1);
  const rows = bars.map(({ name, values }, row) => {
    const y = 48 + row * ROW;
    const [low, middle, high] = [Math.min(...values), median(values), Math.max(...values)];
    return `<text x="${LABEL_WIDTH - 6}" y="${y + 4}" text-anchor="end">${name}</text>
<path d="M${x(0)} ${y}H${x(middle)}" stroke="${row === 0 ? '#2563eb' : '#a8b1bd'}" stroke-width="16"/>
<path d="M${x(low)} ${y}H${x(high)}" stroke="#111"/><text x="${x(high)}" dx="5" y="${y + 4}">${figure(middle)}</text>`;
  });
  return `<g transform="translate(${column * PANEL_WIDTH})"><text x="10" y="22" font-weight="bold">${title}</text>\n${rows.join('\n')}</g>`;
}

/** Bars for medians and lines for the range, as SVG. The first bar of each panel stands out. */
export function drawChart(panels: Panel[]): string {
  const size = `width="${panels.length * PANEL_WIDTH}" height="${44 + panels[0].bars.length * ROW}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">
<rect ${size} fill="#fff"/>\n${panels.map(drawPanel).join('\n')}\n</svg>\n`;
}
