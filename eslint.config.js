import js from '@eslint/js';
import tseslint from 'typescript-eslint';

/** What each folder may import. docs/architecture.md explains the layers. */
const LAYERS = {
  protocol: [],
  host: [],
  pci: [],
  vfio: ['protocol', 'host', 'pci'],
  chip: ['pci'],
  board: ['chip', 'pci'],
  net: ['host'],
  observe: ['chip', 'board', 'pci'],
  qemu: [],
  adapter: ['protocol', 'host', 'pci', 'vfio', 'chip', 'board', 'net', 'observe', 'qemu'],
  inspector: ['adapter', 'qemu', 'observe'],
  cli: ['adapter', 'qemu', 'observe', 'inspector'],
};
/** These layers do no I/O and read no clock, which is what makes replay possible. */
const PURE = ['protocol', 'pci', 'chip', 'board'];
const IMPURE_GLOBALS = [
  'setTimeout',
  'setInterval',
  'setImmediate',
  'Date',
  'performance',
  'process',
  'console',
];

function layerRules([layer, allowed]) {
  const pure = PURE.includes(layer);
  const forbidden = Object.keys(LAYERS).filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./)+(src/)?(${forbidden.join('|')})/`,
      message: `${layer} may import: ${allowed.join(', ') || 'nothing of ours'}.`,
    },
    ...(layer === 'host' ? [] : [{ regex: '^koffi$', message: 'Only src/host holds native pointers.' }]),
    ...(pure ? [{ regex: '^[^.]', message: `${layer} is pure: no packages, no Node modules.` }] : []),
  ];
  return {
    files: [`${layer === 'protocol' ? '' : 'src/'}${layer}/**`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-globals': ['error', ...(pure ? IMPURE_GLOBALS : [])],
    },
  };
}

export default tseslint.config(
  { ignores: ['dist', 'test-results'] },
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
  Object.entries(LAYERS).map(layerRules),
);
