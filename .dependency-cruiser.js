const DEVICE = ['device/pci', 'device/chip', 'device/board', 'device/timing'];
const SERVER = ['server', 'guest/debian', 'observe', 'protocol', 'host', ...DEVICE];
const VM = ['vm', 'guest', ...SERVER];

/** Each part of the suite may import those after it. */
const SUITE = ['runner', 'search', 'scenarios', 'systems', 'instrument', 'report', 'api'].map(
  (part) => `suite/${part}`,
);

/** What each folder may import. docs/contributing/architecture.md explains the layers. */
const LAYERS = {
  protocol: [],
  host: [],
  'device/pci': [],
  'device/chip': ['device/pci'],
  'device/board': ['device/chip', 'device/pci'],
  'device/timing': DEVICE,
  observe: ['device/board', 'device/chip', 'device/pci'],
  'server/vfio': ['protocol', 'host', 'device/pci'],
  'server/net': ['host'],
  'server/adapter': ['server/vfio', 'server/net', ...SERVER.slice(1)],
  'server/control': SERVER,
  'guest/debian': ['host'],
  'guest/linux': ['guest/debian', 'host'],
  'vm/qemu': ['guest/debian', 'host'],
  vm: VM,
  suite: VM,
  ...Object.fromEntries(SUITE.map((part, i) => [part, [...SUITE.slice(i), ...VM]])),
  inspector: SERVER,
  cli: ['inspector', 'suite', ...VM],
};
/** These do no I/O and read no clock, which is what makes replay and the unit tests possible. */
export const PURE = ['protocol', ...DEVICE];

export const folderOf = (layer) => (layer === 'protocol' ? 'protocol/' : `src/${layer}/`);
const anyOf = (layers) => `^(${layers.map(folderOf).join('|')})`;
const rule = (name, from, to) => ({ name, severity: 'error', from, to });

export default {
  forbidden: [
    rule('no-circles', {}, { circular: true }),
    rule('ships-no-test-code', { path: '^(src|protocol)/' }, { path: '^(test|scripts|examples)/' }),
    rule('native-pointers-only-in-host', { pathNot: anyOf(['host']) }, { path: 'node_modules/koffi/' }),
    rule(
      'suite-by-its-api',
      { pathNot: '^(src/suite|scripts)/' },
      { path: '^src/suite/', pathNot: '^src/suite/index' },
    ),
    rule('pure', { path: anyOf(PURE) }, { pathNot: anyOf(PURE) }),
    ...Object.entries(LAYERS).map(([layer, allowed]) =>
      rule(
        `layer-${layer}`,
        { path: anyOf([layer]) },
        { path: '^(src|protocol)/', pathNot: anyOf([layer, ...allowed]) },
      ),
    ),
  ],
  options: {
    // Types count too: a circle of them is as hard to read.
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
  },
};
