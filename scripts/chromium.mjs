import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];
const MAC = '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome';

export function findChromium() {
  const onPath = (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => NAMES.map((name) => join(folder, name)));
  return [process.env.CHROMIUM_BIN, ...onPath, MAC, chromium.executablePath()].find(
    (path) => path && existsSync(path),
  );
}

/** Opens a page that may use WebGPU in software and WebRTC on loopback, and reaches for nothing outside. */
export async function launchChromium() {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: [
      '--enable-unsafe-webgpu',
      '--allow-loopback-in-peer-connection',
      '--disable-features=WebRtcHideLocalIpsWithMdns',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
    ],
  });
  // Without these permissions, Chromium offers only the address of its default route, and there is none.
  const newPage = () => browser.newPage({ permissions: ['camera', 'microphone'] });
  return { newPage, close: () => browser.close() };
}
