export function formatDuration(seconds: number): string {
  if (seconds < 0.9995) return `${Number((1000 * seconds).toPrecision(seconds < 0.1 ? 2 : 3))} ms`;
  if (seconds < 59.5) return `${Number(seconds.toPrecision(2))} s`;
  const minutes = Math.floor(Math.round(seconds) / 60);
  if (minutes < 60) return `${minutes} min ${Math.round(seconds) % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function formatRate(bytesPerSecond: number): string {
  return `${Number((bytesPerSecond / 1e6).toPrecision(2))} MB/s`;
}

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : nouns}`;
}

export function formatMetrics(metrics: Readonly<Record<string, number>>): string {
  const show = (name: string, value: number): string =>
    name === 'accuracy' ? `${(100 * value).toFixed(1)}%` : String(Number(value.toPrecision(4)));
  return Object.entries(metrics)
    .map(([name, value]) => `${name} ${show(name, value)}`)
    .join(', ');
}
