import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

export function childrenOf(pid) {
  const { stdout } = spawnSync('pgrep', ['-P', String(pid)], { encoding: 'utf8' });
  return stdout.split('\n').filter(Boolean).map(Number);
}

/** A zombie, which nobody has reaped yet, has ended. */
export function isRunning(pid) {
  return /^[^Z]/.test(
    spawnSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).stdout.trim(),
  );
}

/** Has each Node process that a command starts write its id to a file. */
export function recordingPids(file) {
  const code = `import{appendFileSync as a}from'node:fs';a(${JSON.stringify(file)},process.pid+'\\n')`;
  return {
    options: { nodeArgs: ['--import', `data:text/javascript,${encodeURIComponent(code)}`] },
    pids: () => [...new Set(readFileSync(file, 'utf8').trim().split('\n').map(Number))],
  };
}
