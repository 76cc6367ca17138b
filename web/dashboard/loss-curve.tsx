import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import Plot from 'uplot';
import 'uplot/dist/uPlot.min.css';
import type { WatchPacket } from '../../shared/protocol/status.ts';

const HEIGHT = 240;

const colour = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(name);

function createPlot(holder: HTMLElement): Plot {
  const lines = { stroke: colour('--line'), width: 1 };
  const axis = { stroke: colour('--muted'), grid: lines, ticks: lines };
  const options: Plot.Options = {
    width: holder.clientWidth,
    height: HEIGHT,
    scales: { x: { time: false } },
    axes: [axis, axis],
    series: [{ label: 'Step' }, { label: 'Loss', stroke: colour('--accent'), width: 1.25 }],
  };
  return new Plot(options, [[], []], holder);
}

export function LossCurve({ curve }: { readonly curve: WatchPacket['curve'] }): JSX.Element {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot | null>(null);
  useEffect(() => {
    const element = holder.current;
    if (!element) return undefined;
    const created = (plot.current = createPlot(element));
    const observer = new ResizeObserver(() =>
      created.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      created.destroy();
    };
  }, []);
  useEffect(
    () => plot.current?.setData([curve.map(([step]) => step), curve.map(([, loss]) => loss)]),
    [curve],
  );
  return <div ref={holder} role="img" aria-label={`Training loss over ${curve.at(-1)?.[0] ?? 0} steps`} />;
}
