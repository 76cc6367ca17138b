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

export default defineConfig(
  { ignores: ['dist', '**/.types', '.venv'] },
  js.configs.recommended,
  typescript.configs.recommended,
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
