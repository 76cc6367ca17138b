import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { promisify } from 'node:util';
import { scratch } from './cli.ts';

/** Runs a user's program in an empty folder, and gives what it printed. */
export async function runProgram(path, ...args) {
  const cwd = scratch('folder');
  mkdirSync(cwd);
  return (await promisify(execFile)(process.execPath, [path, ...args], { cwd })).stdout;
}
