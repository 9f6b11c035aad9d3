import js from '@eslint/js';
import tseslint from 'typescript-eslint';
import { PURE, folderOf } from './.dependency-cruiser.js';

const IMPURE_GLOBALS = [
  'setTimeout',
  'setInterval',
  'setImmediate',
  'Date',
  'performance',
  'process',
  'console',
];

export default tseslint.config(
  { ignores: ['dist', 'test-results', '.stryker-tmp'] },
  js.configs.recommended,
  tseslint.configs.strict,
  {
    files: ['protocol/**', 'src/**', 'scripts/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      eqeqeq: 'error',
    },
  },
  {
    files: PURE.map((layer) => `${folderOf(layer)}**`),
    rules: { 'no-restricted-globals': ['error', ...IMPURE_GLOBALS] },
  },
);
