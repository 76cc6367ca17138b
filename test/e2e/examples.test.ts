import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packageFile } from '../../node/package-files.ts';
import { runProgram } from '../support/program.ts';

const PRINTS = {
  'classify.mjs': /prediction[^]*accuracy (1|0\.9)/,
  'own-loss.mjs': /y = 3\.00 x \+ 0\.50/,
  'transfer-learning.mjs': /boots: 0\.[89]/,
  'pipeline.mjs': /20 km by taxi: 4\.0/,
};

// run.test.ts runs the two loops.
test.each(
  readdirSync(packageFile('examples')).filter((name) => name.endsWith('.mjs') && !name.endsWith('loop.mjs')),
)('%s runs', async (name) => {
  expect(PRINTS).toHaveProperty([name]);
  expect(await runProgram(packageFile('examples', name))).toMatch(PRINTS[name]);
});
