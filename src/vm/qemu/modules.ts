/** Debian packs QEMU's windows, SPICE and sound servers apart, and they would need a whole desktop's libraries. */
import { UsageError } from '../../host/errors.ts';
import { propertiesOf } from '../../host/properties.ts';
import { CommandLine } from './command-line.ts';
import type { Emulator } from './emulator.ts';

const PAGE = "leave it out, and the guest's screen is on the inspector's page";
const MISSING: [option: RegExp, kind: RegExp, cure: string][] = [
  [/^display$/, /^(sdl|gtk|spice-app|egl-headless|dbus)$/, PAGE],
  [/^spice$/, /^/, PAGE],
  [/^chardev$/, /^spice/, 'leave it out'],
  [/^(vga|device)$/, /^(qxl(-vga)?|virtio-(vga|gpu)-gl.*)$/, 'use -vga std or -vga cirrus'],
  [/^audio(dev)?$/, /^(pa|pipewire|sdl|jack|spice|dbus)$/, 'use the driver alsa, oss, wav or none'],
];

export function refuseMissingModules({ command, path }: Emulator, args: string[]): void {
  // Only the fetched one runs on a loader of its own.
  if (command === path) return;
  for (const [name, value] of new CommandLine(args).options) {
    for (const [, kinds, cure] of MISSING.filter(([option]) => option.test(name))) {
      const properties = propertiesOf(value);
      const kind = ['', 'driver', 'type', 'backend'].map((key) => properties.get(key)).find(Boolean) ?? '';
      if (kinds.test(kind))
        throw new UsageError(
          `the QEMU that thunderlan fetches has no ${`-${name} ${kind}`.trim()}; ${cure}, or install a whole QEMU 10.1 or later, on PATH or for --qemu`,
        );
    }
  }
}
