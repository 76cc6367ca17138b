// What tests and benchmarks need from the operating system.
import { run, succeeds } from './setup.mjs';

const asRoot = process.getuid?.() === 0 ? [] : ['sudo', '-n'];

/**
 * Installs the Debian packages that are missing. False if this system does not allow that.
 * @type {(packages: string[]) => boolean}
 */
export function installPackages(packages) {
  if (process.platform !== 'linux') return false;
  const missing = packages.filter(
    (name) => !succeeds('sh', ['-c', 'dpkg -s "$0" | grep -q "ok installed"', name]),
  );
  if (missing.length === 0) return true;
  const [command, ...prefix] = [...asRoot, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get'];
  if (!succeeds(command, [...prefix, '--version'])) return false;
  run(command, [...prefix, 'update', '-qq']);
  run(command, [...prefix, 'install', '-y', '-qq', '--no-install-recommends', ...missing]);
  return true;
}

/**
 * Runs Node, or another program, in a network namespace that has only loopback, since Chromium's WebRTC looks at every
 * interface that it can see.
 * @type {(args: string[], program?: string) => void}
 */
export function runIsolated(args, program = process.execPath) {
  const unshare = ['--net', ...(asRoot.length > 0 ? ['--map-root-user'] : []), 'sh', '-c'];
  if (succeeds('unshare', [...unshare, 'ip link set lo up'])) {
    run('unshare', [...unshare, 'ip link set lo up && exec "$@"', 'sh', program, ...args], {
      stdio: 'inherit',
    });
  } else {
    console.error('This system gives no network namespace, so Chromium will see its real interfaces.');
    run(program, args, { stdio: 'inherit' });
  }
}

/** For Spark and Flink. */
export function requireJava() {
  if (succeeds('java', ['-version']) || installPackages(['default-jre-headless'])) return;
  console.error('Spark and Flink need Java 17 or later. Install it, and run this again.');
  process.exit(1);
}
