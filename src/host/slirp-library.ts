import { existsSync } from 'node:fs';
import { join } from 'node:path';
import koffi from 'koffi';
import type { Pointer } from './libc.ts';

const LIBSLIRP = 'libslirp.so.0';
/** What libslirp needs besides libc, in the order of loading. */
const DEPENDENCIES = ['libatomic.so.1', 'libpcre2-8.so.0', 'libglib-2.0.so.0'];

/** Version 1 of SlirpConfig, which every libslirp since 4.1 takes. Addresses are in network order. */
const SlirpConfig = koffi.struct({
  version: 'uint32',
  restricted: 'int',
  in_enabled: 'bool',
  vnetwork: 'uint32',
  vnetmask: 'uint32',
  vhost: 'uint32',
  in6_enabled: 'bool',
  vprefix_addr6: koffi.array('uint32', 4),
  vprefix_len: 'uint8',
  vhost6: koffi.array('uint32', 4),
  vhostname: 'str',
  tftp_server_name: 'str',
  tftp_path: 'str',
  bootfile: 'str',
  vdhcp_start: 'uint32',
  vnameserver: 'uint32',
  vnameserver6: koffi.array('uint32', 4),
  vdnssearch: 'str *',
  vdomainname: 'str',
  if_mtu: 'size_t',
  if_mru: 'size_t',
  disable_host_loopback: 'bool',
  enable_emu: 'bool',
});

/** A struct in_addr is passed like the one integer in it. */
export interface SlirpLibrary {
  version(): string;
  create(config: object, callbacks: BigUint64Array, opaque: 0): Pointer;
  cleanup(slirp: Pointer): void;
  input(slirp: Pointer, frame: Buffer, length: number): void;
  fill(slirp: Pointer, timeoutMs: Uint32Array, addPoll: Pointer, opaque: 0): void;
  poll(slirp: Pointer, failed: 0, getEvents: Pointer, opaque: 0): void;
  addForward(
    slirp: Pointer,
    udp: number,
    host: number,
    hostPort: number,
    guest: number,
    guestPort: number,
  ): number;
  removeForward(slirp: Pointer, udp: number, host: number, hostPort: number): number;
}

let loaded: SlirpLibrary | undefined;

function tryLoad(name: string, folder: string | undefined): ReturnType<typeof koffi.load> | undefined {
  try {
    return koffi.load(name);
  } catch {
    return folder && existsSync(join(folder, name)) ? koffi.load(join(folder, name)) : undefined;
  }
}

/** A C function pointer that calls back into JavaScript, until it is unregistered. */
export function callback(
  result: string,
  parameters: string[],
  handler: (...args: number[]) => unknown,
): bigint {
  return koffi.register(handler, koffi.pointer(koffi.proto(result, parameters)));
}

/** Loads the system's libslirp or, failing that, the one in `folder`. Undefined if there is neither. */
export function loadSlirp(folder?: string): SlirpLibrary | undefined {
  if (loaded) return loaded;
  const dependencies = folder ? DEPENDENCIES.map((name) => tryLoad(name, folder)) : [];
  const library = tryLoad(LIBSLIRP, folder);
  if (!library) return undefined;
  // libslirp prints a line through GLib for each odd packet, which would let a guest flood stderr.
  const silence = callback('void', ['uintptr_t', 'int', 'uintptr_t', 'uintptr_t'], () => {});
  library.func('void g_log_set_default_handler(void *, void *)')(silence, null);
  const functions = {
    // A library is unloaded when its handle is collected.
    dependencies,
    version: library.func('str slirp_version_string()'),
    create: library.func('slirp_new', 'uintptr_t', [koffi.pointer(SlirpConfig), 'void *', 'uintptr_t']),
    cleanup: library.func('void slirp_cleanup(uintptr_t)'),
    input: library.func('void slirp_input(uintptr_t, void *, int)'),
    fill: library.func('void slirp_pollfds_fill(uintptr_t, void *, uintptr_t, uintptr_t)'),
    poll: library.func('void slirp_pollfds_poll(uintptr_t, int, uintptr_t, uintptr_t)'),
    addForward: library.func('int slirp_add_hostfwd(uintptr_t, int, uint32, int, uint32, int)'),
    removeForward: library.func('int slirp_remove_hostfwd(uintptr_t, int, uint32, int)'),
  };
  return (loaded = functions);
}
