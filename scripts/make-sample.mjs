// Cuts the bundled sample from the full Fashion-MNIST: the first rows of each class, in their order.
// Usage: node scripts/make-sample.mjs FOLDER_WITH_THE_FOUR_IDX_FILES
import { Buffer } from 'node:buffer';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';

for (const [part, perClass] of Object.entries({ train: 600, t10k: 100 })) {
  const read = (/** @type {string} */ name) =>
    gunzipSync(readFileSync(join(process.argv[2], `${part}-${name}-ubyte.gz`)));
  const labels = read('labels-idx1').subarray(8);
  const seen = new Array(10).fill(0);
  const rows = [...labels.keys()].filter((row) => seen[labels[row]]++ < perClass);
  for (const [name, [headerBytes, rowBytes]] of Object.entries({
    'labels-idx1': [8, 1],
    'images-idx3': [16, 784],
  })) {
    const file = read(name);
    file.writeUInt32BE(rows.length, 4);
    const picked = rows.map((row) => file.subarray(headerBytes + row * rowBytes).subarray(0, rowBytes));
    const bytes = gzipSync(Buffer.concat([file.subarray(0, headerBytes), ...picked]), { level: 9 });
    writeFileSync(new URL(`../sample/${part}-${name}-ubyte.gz`, import.meta.url), bytes);
  }
}
