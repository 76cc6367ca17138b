import { isBuiltin, SourceMap, type SourceMapPayload } from 'node:module';
import { basename, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { BuildFailure, Plugin } from 'esbuild';
import { causeOf, InputError, quote } from '../../shared/base/errors.ts';
import type { Bundle } from '../../shared/jobs/ranks/run-job.ts';
import { BUNDLE_NAME, REQUIRE } from '../../shared/jobs/ranks/setup.ts';
import { kindOf } from '../io/files.ts';

/** A rank has these already, and must use its own copy of each. */
const PROVIDED = /^(gradmesh|@tensorflow\/tfjs(-core|-layers|-node|-node-gpu|-backend-\w+)?)$/;

function leaveProvided(onNodeModule: () => void): Plugin {
  const namespace = 'provided';
  return {
    name: namespace,
    setup(build) {
      build.onResolve({ filter: /^[^./]/ }, ({ path, kind }) => {
        if (kind === 'entry-point' || (!PROVIDED.test(path) && !isBuiltin(path))) return undefined;
        // Packages ask for Node's modules on the off chance, and a dynamic import may be guarded.
        if (isBuiltin(path) && kind === 'import-statement') onNodeModule();
        return { path: path.startsWith('@') ? '@tensorflow/tfjs' : path, namespace };
      });
      build.onLoad({ filter: /./, namespace }, ({ path }) => ({
        contents: `module.exports = globalThis.${REQUIRE}(${JSON.stringify(path)});`,
      }));
    },
  };
}

function locator(map: SourceMap): Bundle['locate'] {
  return (stack) =>
    [...stack.matchAll(new RegExp(`${BUNDLE_NAME}:(\\d+):(\\d+)`, 'g'))].flatMap(([, line, column]) => {
      const found = map.findEntry(Number(line) - 1, Number(column) - 1);
      if (!('originalSource' in found) || /node_modules|^provided:/.test(found.originalSource)) return [];
      return [
        `${relative('.', resolve(found.originalSource))}:${found.originalLine + 1}:${found.originalColumn + 1}`,
      ];
    });
}

/** A TypeScript or JavaScript module with all that it imports, as one ES module. */
export async function bundleEntry(entry: string | URL): Promise<Bundle> {
  if (typeof entry !== 'string' && !(entry instanceof URL))
    throw new InputError(
      "The entry is a module, not a function; put the function in a file as its default export, and give that file's path or URL.",
    );
  const path = String(entry).startsWith('file:') ? fileURLToPath(entry) : resolve(String(entry));
  if ((await kindOf(path)) !== 'file')
    throw new InputError(`The module ${quote(String(entry))} does not exist; check the path.`);
  let needsNode = false;
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    entryPoints: [path],
    outfile: BUNDLE_NAME,
    absWorkingDir: process.cwd(),
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'neutral',
    mainFields: ['module', 'main'],
    target: 'es2022',
    sourcemap: 'external',
    sourcesContent: false,
    logLevel: 'silent',
    plugins: [
      leaveProvided(() => {
        needsNode = true;
      }),
    ],
  }).catch((error: unknown) => {
    const first = (error as Partial<BuildFailure>).errors?.at(0);
    const place = first?.location
      ? ` at ${first.location.file}:${first.location.line}:${first.location.column + 1}`
      : '';
    throw new InputError(
      `The module ${quote(String(entry))} does not build${place}: ${first?.text ?? causeOf(error)}; fix it.`,
      { cause: error },
    );
  });
  const [map, code] = [true, false].map(
    (wanted) => outputFiles.filter((file) => file.path.endsWith('.map') === wanted)[0],
  );
  return {
    name: basename(path),
    source: code.contents,
    needsNode,
    locate: locator(new SourceMap(JSON.parse(map.text) as SourceMapPayload)),
  };
}
