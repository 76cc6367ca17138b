// How smooth the page is at 100,000 steps and 100 workers. Usage: npm run bench:page
import { startMesh } from '../node/client/start-mesh.ts';
import { launchChromium } from '../scripts/chromium.mjs';
import { crowd } from './page/crowd.ts';

const FRAME_GAPS = `new Promise((resolve) => {
  const times = [];
  const frame = (now) => (times.push(now), now - times[0] < 10000 ? requestAnimationFrame(frame) : resolve(times.slice(1).map((time, at) => time - times[at])));
  requestAnimationFrame(frame);
})`;

const mesh = await startMesh({ workers: 0 });
const load = await crowd(mesh.admin, 100);
load.advance(100_000);
const browser = await launchChromium();
const page = await browser.newPage();
await page.goto(mesh.admin);
await page.getByRole('img', { name: 'Training loss over 100000 steps' }).waitFor();
const timer = setInterval(() => load.advance(25), 500);
const gaps = (await page.evaluate<number[]>(FRAME_GAPS)).sort((a, b) => a - b);
clearInterval(timer);
const at = (share: number): string => `${gaps[Math.floor(share * (gaps.length - 1))].toFixed(0)} ms`;
console.log(
  `${gaps.length / 10} frames a second. Between frames: median ${at(0.5)}, 99% under ${at(0.99)}, longest ${at(1)}.`,
);
await browser.close();
load.close();
await mesh.close();
