import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { packageFile } from '../node/package-files.ts';

const TREE = {
  'base/errors.ts': 'export type Cause = string;',
  'base/bytes.ts': "import './async/pause.ts';",
  'base/async/pause.ts': '',
  'data/frame/by-type.ts':
    "import type { Plan } from '../../mesh/protocol/plan.ts';\nexport type Own = Plan;",
  'data/frame/lazily.ts': "export const load = () => import('../../jobs/driver/train.ts');",
  'mesh/protocol/plan.ts': "import type { Cause } from '../../base/errors.ts';\nexport type Plan = Cause;",
  'jobs/driver/train.ts': "import '../../mesh/protocol/plan.ts';\nimport '../loose.ts';",
  'jobs/loose.ts': '',
  // No file is in a cycle, but the two folders are.
  'model/onnx/network.ts': "import '../keras/config.ts';",
  'model/onnx/graph.ts': 'export type Graph = string;',
  'model/keras/config.ts': '',
  'model/keras/layer.ts': "import type { Graph } from '../onnx/graph.ts';\nexport type Own = Graph;",
  'api/library.ts': "import '../jobs/driver/train.ts';",
  'api/pipeline/pipeline.ts': "import '../library.ts';",
};

test('the check of the layers finds each kind of wrong import, and no right one', () => {
  const root = mkdtempSync(join(tmpdir(), 'gradmesh-layers-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [name, code] of Object.entries(TREE)) {
    const path = join(root, 'shared', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, code);
  }
  const command = packageFile('node_modules/dependency-cruiser/bin/dependency-cruise.mjs');
  const config = packageFile('.dependency-cruiser.js');
  const { status, stdout } = spawnSync(process.execPath, [command, 'shared', '--config', config], {
    cwd: root,
    encoding: 'utf8',
    env: { ...process.env, NO_COLOR: '1' },
  });
  const found = [...stdout.matchAll(/error ([\w-]+): shared\/(\S+)/g)].map(
    ([, rule, from]) => `${rule} ${from}`,
  );
  expect(found.sort()).toEqual([
    'folder-cycle model/keras',
    'folder-cycle model/onnx',
    'higher-layer data/frame/by-type.ts',
    'higher-layer data/frame/lazily.ts',
    'list-of-exports api/pipeline/pipeline.ts',
    'loose-file base/bytes.ts',
    'misplaced-file jobs/driver/train.ts',
  ]);
  expect(status).not.toBe(0);
});
