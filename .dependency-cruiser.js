/** The layers of shared/, lowest first. Each has a README.md that says what belongs in it. */
const LAYERS = ['base', 'data', 'compiler', 'model', 'mesh', 'jobs', 'api'];

const forbid = (name, comment, rule) => ({ name, comment, severity: 'error', ...rule });

export default {
  forbidden: [
    ...LAYERS.slice(0, -1).map((layer, index) =>
      forbid('higher-layer', 'A layer imports only those below it. Move the thing down, or pass it in.', {
        from: { path: `^shared/${layer}/` },
        to: { path: `^shared/(${LAYERS.slice(index + 1).join('|')})/` },
      }),
    ),
    forbid('folder-cycle', 'Two folders import each other. Move what they share to the lower one.', {
      scope: 'folder',
      from: { path: '^shared/[^/]+/' },
      to: { circular: true },
    }),
    // A file outside the folders, or in a deeper one, could hide a cycle from the rule above.
    forbid('misplaced-file', 'A file belongs directly in one folder of one layer.', {
      from: {},
      to: {
        path: '^shared/',
        pathNot: [
          `^shared/(${LAYERS.join('|')})/[^/]+/[^/]+$`,
          '^shared/base/[^/]+$',
          '^shared/api/library\\.ts$',
        ],
      },
    }),
    forbid('loose-file', 'The files at the top of base/ lie below its folders, and import none of them.', {
      from: { path: '^shared/base/[^/]+$' },
      to: { path: '^shared/base/[^/]+/' },
    }),
    forbid('list-of-exports', 'Only the entry points import the list of exports.', {
      from: { path: '^shared/' },
      to: { path: '^shared/api/library\\.ts$' },
    }),
  ],
  options: {
    includeOnly: '^(shared|node|web)/',
    exclude: '/\\.types/',
    // Imports of types count too.
    tsPreCompilationDeps: true,
    skipAnalysisNotInRules: true,
  },
};
