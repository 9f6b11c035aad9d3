/** Where each architecture keeps its libraries, and the program that loads them. */
const LAYOUTS = {
  amd64: { libraries: 'usr/lib/x86_64-linux-gnu', loader: 'ld-linux-x86-64.so.2' },
  i386: { libraries: 'usr/lib/i386-linux-gnu', loader: 'ld-linux.so.2' },
  arm64: { libraries: 'usr/lib/aarch64-linux-gnu', loader: 'ld-linux-aarch64.so.1' },
} as const;

export type Architecture = keyof typeof LAYOUTS;
export type Bits = 32 | 64;

export const layoutOf = (architecture: Architecture): { libraries: string; loader: string } =>
  LAYOUTS[architecture];

export const guestArchitecture = (bits: Bits): Architecture => (bits === 64 ? 'amd64' : 'i386');

/** Undefined where we fetch nothing for the host to run. A guest's packages can be fetched anywhere. */
export const HOST = ({ x64: 'amd64', arm64: 'arm64' } as Record<string, Architecture | undefined>)[
  process.arch
];

export const HOST_LAYOUT = layoutOf(HOST ?? 'amd64');
