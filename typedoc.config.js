// The API reference, from the published types. A name without a doc comment is a warning, and a warning fails it.
import { Converter } from 'typedoc';

/** Most types of options are not exported by name. A plugin gives them pages in a module of this name. */
const UNNAMED = 'types of arguments and results';
/** The published types are built from these, but no program meets them. */
const MACHINERY = ['ChunkSource', 'MeshSetters', 'Model', 'SettingsIn', 'Trainer_base'];

/** Keeps only those unexported types that a reader can reach from an export, without passing machinery. */
function dropMachinery(app, project) {
  const unnamed = project.getChildByName([UNNAMED]);
  const reached = new Set(project.children.filter((child) => child !== unnamed));
  for (const reflection of reached)
    JSON.stringify(app.serializer.toObject(reflection), (key, value) => {
      const target = key === 'target' && typeof value === 'number' && project.getReflectionById(value);
      if (target?.parent === unnamed && !MACHINERY.includes(target.name)) reached.add(target);
      return value;
    });
  for (const child of [...unnamed.children]) if (!reached.has(child)) project.removeReflection(child);
}

/** A setter that the settings table makes, such as `setLocalSteps`, takes the comment of its option. */
function describeSetters(project) {
  const options = project.getChildByName([UNNAMED, 'TrainingOptions']).children;
  const comments = new Map(options.map(({ name, comment }) => [`set${name}`.toLowerCase(), comment]));
  for (const reflection of Object.values(project.reflections))
    if (reflection.type?.type === 'reflection')
      reflection.comment ??= comments.get(reflection.name.toLowerCase())?.clone();
}

function tidy(app) {
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    dropMachinery(app, project);
    describeSetters(project);
  });
}

export default {
  // A browser's entry exports a part of what Node's does.
  entryPoints: ['dist/types/node/index.d.ts'],
  tsconfig: 'tsconfig.reference.json',
  out: 'api-reference',
  readme: 'none',
  // `npm run typecheck` does that.
  skipErrorChecking: true,
  excludeExternals: true,
  disableSources: true,
  plugin: ['typedoc-plugin-missing-exports', tidy],
  internalModule: UNNAMED,
  validation: { notDocumented: true, notExported: false, invalidLink: true },
  treatWarningsAsErrors: true,
};
