import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];
const MAC = '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome';
const WINDOWS = `${process.env.ProgramFiles}/Google/Chrome/Application/chrome.exe`;

/** @type {(names: string[]) => string[]} */
export const onPath = (names) =>
  (process.env.PATH ?? '').split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));

export function findChromium() {
  return [process.env.CHROMIUM_BIN, ...onPath(NAMES), MAC, WINDOWS, chromium.executablePath()].find(
    (path) => path && existsSync(path),
  );
}

/** A page may use WebGPU in software and WebRTC on loopback, and reach only that and the test hosts. */
export const CHROMIUM_ARGS = [
  '--enable-unsafe-webgpu',
  '--allow-loopback-in-peer-connection',
  '--disable-features=WebRtcHideLocalIpsWithMdns',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE 10.77.*',
];

export async function launchChromium() {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: CHROMIUM_ARGS,
  });
  // Without these permissions, Chromium offers only the address of its default route, and there is none.
  const newPage = (options = {}) => browser.newPage({ ...options, permissions: ['camera', 'microphone'] });
  return { newPage, close: () => browser.close() };
}
