import { readFileSync, writeFileSync } from 'node:fs';
import { createHash } from 'node:crypto';
import { basename, join } from 'node:path';
import { UsageError, asUsage } from '../../host/errors.ts';
import type { Progress } from '../../host/progress.ts';
import { runProgram } from '../../host/spawn.ts';
import { x86Tool } from '../../guest/linux/compiler.ts';
import { buildModule } from '../../guest/linux/kbuild.ts';
import type { Kernel } from '../../guest/linux/kernel.ts';
import {
  dependenciesOf,
  findModule,
  loadOrder,
  moduleField,
  readModule,
  refusalOf,
  refuseBuiltIn,
  requireModule,
  type Module,
} from '../../guest/linux/modules.ts';
import { SUITE_NEEDS, checkNeeds } from '../../guest/linux/needs.ts';
import { findSources } from '../../guest/linux/sources.ts';
import { ModuleCode } from './module-code.ts';
import { SourceLines } from './source-lines.ts';

/** What the scenarios need in the guest besides BusyBox. */
export const GUEST_TOOLS = ['ethtool', 'net-tools', 'perl-base'];
const INIT_MODULE = { 64: 175, 32: 128 };
/** A function as the kernel's style lays it out, with its braces in the first column. */
const FUNCTION = /\b(\w+)\([^;{}()]*(?:\([^()]*\)[^;{}()]*)*\)\s*\n\{[^]*?\n\}/g;

export interface DriverOptions {
  /** The path of a built module. The default is the kernel's own `tlan`. */
  module?: string;
  /** A folder with a module's source, to be built against the kernel's headers. */
  source?: string;
}

/** The Linux module under test. */
export class Driver {
  readonly name: string;
  /** Its path in the guest. */
  readonly file: string;
  readonly code: ModuleCode;
  private sourceLines?: Promise<SourceLines>;

  private constructor(
    readonly kernel: Kernel,
    /** As the user knows it, and an uncompressed copy with any debug information. */
    readonly path: string,
    readonly copy: string,
    /** What the guest is given. */
    readonly image: Buffer,
    readonly dependencies: Module[],
    private readonly source: string | undefined,
    private readonly progress: Progress,
  ) {
    this.name =
      /^\w+$/.exec(moduleField(image, 'name') ?? '')?.[0] ??
      basename(path)
        .replace(/\.ko.*/, '')
        .replace(/\W/g, '_');
    this.file = `/modules/${this.name}.ko`;
    this.code = asUsage('--module', () => readCode(copy, path));
  }

  /** Finds or builds it. Its copies go into the folder `scratch`. */
  static async prepare(
    { module, source }: DriverOptions,
    kernel: Kernel,
    scratch: string,
    progress: Progress,
  ): Promise<Driver> {
    checkNeeds(kernel, SUITE_NEEDS);
    if (module?.endsWith('.ko')) asUsage('--module', () => findModule(kernel, module));
    if ((module ?? source) !== undefined) refuseBuiltIn(kernel);
    const path =
      source === undefined
        ? (module ?? asUsage('--kernel', () => requireModule(kernel, 'tlan')))
        : await asUsage('--source', () => buildModule(source, kernel, progress));
    const [copy, stripped] = ['module.ko', 'stripped.ko'].map((name) => join(scratch, name));
    let image = await asUsage('--module', () => readModule(path));
    writeFileSync(copy, image);
    if (source !== undefined) {
      // Debug information holds the host's paths, whose length would change how long the guest takes to load it.
      await runProgram(await x86Tool('objcopy'), [
        '--strip-debug',
        '--remove-section=.note.gnu.build-id',
        copy,
        stripped,
      ]);
      image = readFileSync(stripped);
    }
    const dependencies = await dependenciesOf(kernel, path, progress);
    return new Driver(kernel, path, copy, image, dependencies, source, progress);
  }

  /**
   * The error that ends the run if a load failed because the kernel would not take the module at all, so that none
   * of the driver's code ran. `log` holds the kernel's last messages.
   */
  explainRefusal(log: string): UsageError | undefined {
    const cause = refusalOf(this.kernel, this.path, this.image, log);
    return cause && new UsageError(cause.message, { cause });
  }

  /** Makes the one system call that loads it, with the parameters that follow. */
  get loadCommand(): string {
    const call = `syscall(${INIT_MODULE[this.kernel.bits]}, $m, length $m, $p = "@ARGV") and die "$!\\n"`;
    return `perl -e 'open F, "${this.file}"; read F, $m, -s F; ${call}' --`;
  }

  get lines(): Promise<SourceLines> {
    return (this.sourceLines ??= SourceLines.read(this.code, this.copy));
  }

  /** A digest of each function's text, if the driver was given as source. Comments and spacing do not count. */
  sourceDigests(): Record<string, string> | undefined {
    if (this.source === undefined) return undefined;
    const files = findSources(this.source).files.filter((path) => /\.[ch]$/.test(path));
    const text = files.map((path) => readFileSync(path, 'latin1')).join('\n');
    const functions = [...text.replace(/\/\*[^]*?\*\/|\/\/.*|\r/g, '').matchAll(FUNCTION)];
    const digest = (body: string): string =>
      createHash('sha1').update(body.replace(/\s+/g, '')).digest('hex').slice(0, 8);
    // Each file may have a static function of the same name.
    const bodies = new Map<string, string>();
    for (const [body, name] of functions) bodies.set(name, (bodies.get(name) ?? '') + body);
    return Object.fromEntries([...bodies].map(([name, body]) => [name, digest(body)]));
  }

  /** One of the kernel's own modules after those that it needs, or none if the kernel has no such module. */
  otherModules(name: string): Promise<Module[]> {
    return loadOrder(this.kernel, [name], this.progress).catch((error: Error) => {
      if (error.message.includes(`has no module ${name} `)) return [];
      throw error;
    });
  }
}

function readCode(copy: string, path: string): ModuleCode {
  try {
    const code = new ModuleCode(readFileSync(copy));
    if (code.elf.sections.some(({ name }) => name === '.modinfo')) return code;
  } catch {
    // A damaged file gets the same answer.
  }
  throw new Error(
    `${JSON.stringify(path)} is no kernel module; name a built .ko file, or give a folder to --source`,
  );
}
