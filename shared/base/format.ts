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

export function formatBytes(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, Number(bytes.toPrecision(2)))) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(2))} ${['B', 'KB', 'MB', 'GB'][power]}`;
}

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : nouns}`;
}

export function headcount(present: number, needed: number): string {
  return needed === 1
    ? 'no worker is ready'
    : `${present} of the ${needed} workers needed ${present === 1 ? 'is' : 'are'} here`;
}

/** JSON turns NaN into null. */
export function formatMetric(name: string, value: number | null): string {
  if (value === null) return 'NaN';
  return name === 'accuracy' ? `${(100 * value).toFixed(1)}%` : String(Number(value.toPrecision(4)));
}

export function formatMetrics(metrics: Readonly<Record<string, number>>): string {
  return Object.entries(metrics)
    .map(([name, value]) => `${name} ${formatMetric(name, value)}`)
    .join(', ');
}
