import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { builtinModules } from 'node:module';
import typescript from 'typescript-eslint';

const SOURCE = ['shared', 'node', 'web', 'bench'].map((folder) => `${folder}/**/*.{ts,tsx}`);

const outside = (...folders) => ({
  regex: `^(\\.\\./)+(${folders.join('|')})/`,
  message: 'node/ and web/ import shared/, and nothing else crosses between the three.',
});
const nodeModules = {
  regex: `^(node:|(${builtinModules.join('|')})$)`,
  message: 'This folder runs in browsers too.',
};
const forbidImports = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

/** `[x, y]`, as against `[...list]`. */
const TUPLE = 'ArrayExpression:not(:has(> SpreadElement))';
const DESTRUCTURING =
  ':matches(VariableDeclarator[id.type="ArrayPattern"], AssignmentExpression[left.type="ArrayPattern"])';
const ONE_AT_A_TIME = 'Declare or assign one thing at a time.';
const PLAIN_STATEMENTS = [
  { selector: `${DESTRUCTURING} > ${TUPLE}`, message: ONE_AT_A_TIME },
  { selector: `${DESTRUCTURING} > TSAsExpression > ${TUPLE}`, message: ONE_AT_A_TIME },
  {
    selector:
      'AssignmentExpression:not(ExpressionStatement > *, ForStatement > .init, ForStatement > .update, ForStatement > SequenceExpression > *)',
    message: 'Make the assignment a statement of its own.',
  },
  {
    selector: ':matches(CallExpression, NewExpression) > UpdateExpression',
    message: 'Count in a statement of its own, not in an argument.',
  },
];

export default defineConfig(
  { ignores: ['dist', 'api-reference', '**/.types', '.venv'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { rules: { 'no-restricted-syntax': ['error', ...PLAIN_STATEMENTS] } },
  {
    files: SOURCE,
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // It takes PeerJS's and ws's option types, which are declared as classes, for instances.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ['shared/**'],
    rules: {
      ...forbidImports(outside('node', 'web'), nodeModules),
      'no-restricted-globals': [
        'error',
        'process',
        'Buffer',
        'window',
        'document',
        'navigator',
        'self',
        'location',
      ],
    },
  },
  { files: ['node/**'], rules: forbidImports(outside('web')) },
  { files: ['web/**'], rules: forbidImports(outside('node'), nodeModules) },
  {
    files: ['**/*.{js,mjs}'],
    languageOptions: { globals: { process: 'readonly', console: 'readonly', URL: 'readonly' } },
  },
);
