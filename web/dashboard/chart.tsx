import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import Plot from 'uplot';
import 'uplot/dist/uPlot.min.css';
import type { Point } from '../../shared/mesh/protocol/curve.ts';

const HEIGHT = 220;
const COLOURS = 6;
const WHOLE_STEPS = Array.from({ length: 36 }, (_, at) => [1, 2, 5][at % 3] * 10 ** Math.floor(at / 3));
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 5 });

export interface Line {
  readonly label: string;
  /** In rising order of their first value. */
  readonly points: readonly Point<number>[];
  /** Which of the page's series colours. */
  readonly colour: number;
  readonly style?: 'faint' | 'dots';
}

export interface ChartProps {
  readonly description: string;
  readonly across: string;
  readonly lines: readonly Line[];
}

const fromPage = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(name);
const shown = (_: Plot, value: number | null): string =>
  value === null ? '' : String(Number.isInteger(value) ? value : Number(value.toPrecision(4)));

const colourOf = ({ colour, style }: Line): string =>
  style === 'faint' ? '--faint' : `--series-${colour % COLOURS}`;

function seriesOf(line: Line): Plot.Series {
  const { label, style } = line;
  const stroke = fromPage(colourOf(line));
  const common = { label, stroke, value: shown, spanGaps: true, width: style ? 1 : 2 };
  if (style === 'dots')
    return { ...common, paths: () => null, points: { show: true, size: 5, fill: stroke } };
  // A line needs two points, and a first validation has one.
  const show = (plot: Plot, index: number): boolean =>
    Array.from(plot.data[index] as ArrayLike<unknown>).filter((value) => typeof value === 'number').length <
    12;
  return { ...common, points: { show, size: 6, fill: stroke } };
}

function createPlot(container: HTMLElement, { across, lines }: ChartProps): Plot {
  const rule = { stroke: fromPage('--line'), width: 1 };
  const axis = { stroke: fromPage('--muted'), grid: rule, ticks: { show: false }, gap: 2 };
  const values = (plot: Plot, ticks: number[]): string[] => ticks.map((tick) => shown(plot, tick));
  const size = (_: Plot, ticks: string[] | null): number =>
    14 + 7 * Math.max(3, ...(ticks ?? []).map(({ length }) => length));
  const options: Plot.Options = {
    width: container.clientWidth,
    height: HEIGHT,
    padding: [10, 22, 0, 0],
    scales: { x: { time: false } },
    legend: {
      markers: { width: 0, fill: (_, index) => (index > 0 ? `var(${colourOf(lines[index - 1])})` : 'none') },
    },
    cursor: { drag: { x: false } },
    axes: [
      {
        ...axis,
        size: 26,
        space: 70,
        ...(across === 'Step' && { incrs: WHOLE_STEPS }),
        values: (_, ticks) => ticks.map((tick) => COMPACT.format(tick)),
      },
      { ...axis, values, size },
    ],
    series: [{ label: across, value: shown }, ...lines.map(seriesOf)],
  };
  return new Plot(options, [[], ...lines.map(() => [])], container);
}

/** `lines` must be the same array for as long as its points are the same. */
export function Chart(props: ChartProps): JSX.Element {
  const { description, lines } = props;
  const container = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot | null>(null);
  useEffect(() => {
    const element = container.current;
    if (!element) return undefined;
    const created = createPlot(element, props);
    plot.current = created;
    const observer = new ResizeObserver(() =>
      created.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    observer.observe(element);
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    const redraw = (): void => created.redraw();
    scheme.addEventListener('change', redraw);
    return () => {
      scheme.removeEventListener('change', redraw);
      observer.disconnect();
      created.destroy();
    };
  }, [lines.map(({ label }) => label).join()]);
  useEffect(() => {
    const tables = lines.map(({ points }): Plot.AlignedData => [
      points.map(([x]) => x),
      points.map(([, y]) => y),
    ]);
    plot.current?.setData(tables.length === 1 ? tables[0] : Plot.join(tables));
  }, [lines]);
  return <div ref={container} class="chart" role="img" aria-label={description} />;
}

/** A running mean over about a fiftieth of the points. */
export function smoothed(points: readonly Point<number>[]): Point<number>[] {
  const keep = 1 - 1 / Math.max(1, points.length / 50);
  let sum = 0;
  let weight = 0;
  return points.map(([step, value]) => {
    sum = keep * sum + value;
    weight = keep * weight + 1;
    return [step, sum / weight];
  });
}
