import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import sharp from 'sharp';
import { fixture, scratch } from './cli.ts';

/** An 8x8 PNG of one colour, whose shade depends on `index`. */
export function flatPicture(colour, index = 0) {
  const strong = 255 - 4 * index;
  const background = colour === 'red' ? { r: strong, g: index, b: 0 } : { r: 0, g: index, b: strong };
  return sharp({ create: { width: 8, height: 8, channels: 3, background } })
    .png()
    .toBuffer();
}

/** An 8x8 PNG of 16-bit grey. */
export function deepPicture(sampleAt) {
  const samples = Uint16Array.from({ length: 64 }, (_, at) => sampleAt(at));
  return sharp(samples, { raw: { width: 8, height: 8, channels: 1 } })
    .toColourspace('grey16')
    .png()
    .toBuffer();
}

/** A new folder with these contents by path. */
export function folderOf(files) {
  const folder = scratch('pictures');
  for (const [path, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), contents);
  }
  return folder;
}

/** What the models in fixtures/picture-models-v2 were trained on: file names, and whole PNG files of one length. */
export function iconRows() {
  return ['colour.png', 'alpha.png', 'alpha.png', 'colour.png'].map((name) => {
    const bytes = new Uint8Array(400);
    bytes.set(readFileSync(fixture('images', name)));
    return { name, bytes, label: name === 'alpha.png' ? 'clear' : 'solid' };
  });
}
