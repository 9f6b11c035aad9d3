import { captureProgram, findProgram, runProgram } from '../../host/spawn.ts';
import { optionIn } from './configuration.ts';

/** These need pahole, or a compiler as new as the kernel's own, and a module works without them. */
const NOT_NEEDED = ['DEBUG_INFO_BTF_MODULES', 'CC_HAS_MIN_FUNCTION_ALIGNMENT', 'INIT_STACK_ALL_ZERO'];
/** Hardening that gcc 10 lacks, by its flag. A module works without this too. */
const HARDENING = {
  '-mharden-sls=all': ['SLS', 'MITIGATION_SLS'],
  '-fzero-call-used-regs=used-gpr': ['ZERO_CALL_USED_REGS'],
};
/** What a shell may export for another build: another tree, output folder or processor, or make's own state. */
const FOR_OTHER_BUILDS =
  /^(KBUILD_(?!EXTRA_SYMBOLS$|MODPOST_WARN$|EXTRA_WARN$)\w+|KCONFIG_\w+|(GNU)?MAKE\w*|MFLAGS|(SRC|SUB)?ARCH|CROSS_COMPILE|LLVM|[OMVCQ]|MO|SUBDIRS|VPATH|(abs_)?(src|obj)(tree|root)?|sub_make_done|LANGUAGE|GCC_COLORS|DEPENDENCIES_OUTPUT)$/;

export interface Compiler {
  /** For make. */
  args: string[];
  env: NodeJS.ProcessEnv;
  /** The message for when it cannot build even an empty module. */
  blame(release: string, errors: string): string;
}

/** What a command such as `ccache gcc` prints, or nothing if it cannot be run. */
function ask(command: string, ...question: string[]): Promise<string> {
  const [program, ...words] = command.trim().split(/\s+/);
  return runProgram(program, [...words, ...question]).catch(() => '');
}

/** The name of one of binutils' programs, or of gcc, for x86. `CROSS_COMPILE` counts unless it is for another processor. */
export async function x86Tool(name: string): Promise<string> {
  const prefix = process.env.CROSS_COMPILE?.split(/\s+/).at(-1);
  if (prefix && /\belf_(x86_64|i386)\b/.test(await ask(`${prefix}ld`, '-V'))) return prefix + name;
  return process.arch === 'x64' ? name : `x86_64-linux-gnu-${name}`;
}

/** Kbuild takes no `CC` from the shell, so one that is there for other work must not stop the build. */
async function isForOtherWork(command: string, family: string): Promise<boolean> {
  const [version, target] = await Promise.all([ask(command, '--version'), ask(command, '-dumpmachine')]);
  if (version === '') return false;
  return version.includes('clang')
    ? family !== 'clang'
    : family !== 'gcc' || !/^(x86_64|i\d86)-/.test(target);
}

/** `CC`, or else the installed compiler that is most like the one that built a kernel. */
export async function chooseCompiler(configuration: string): Promise<Compiler> {
  const option = (name: string): string | undefined => optionIn(configuration, name);
  const { CC, LLVM = '' } = process.env;
  const family = option('CC_IS_CLANG') ? 'clang' : 'gcc';
  const major = Math.floor(Number(option(`${family.toUpperCase()}_VERSION`)) / 10_000);
  const prefix = await x86Tool('');
  // As in Kbuild, LLVM may name the tools' folder or their suffix.
  const llvm = (name: string): string =>
    LLVM.endsWith('/') ? LLVM + name : LLVM.startsWith('-') ? name + LLVM : name;
  const plain = family === 'gcc' ? `${prefix}gcc` : llvm('clang');
  const installed = findProgram(`${plain}-${major}`) ? `${plain}-${major}` : plain;
  const command = CC?.trim() && !(await isForOtherWork(CC, family)) ? CC : installed;
  const linker = option('LD_IS_LLD') ? llvm('ld.lld') : `${prefix}ld`;
  const [program, ...words] = command.trim().split(/\s+/);
  const missing = [program, 'make', linker, `${prefix}objcopy`].filter((name) => !findProgram(name));
  if (missing.length > 0)
    throw new Error(
      `building a module needs ${missing.join(' and ')}; install ${family}, make and binutils for x86, or give a built one with --module`,
    );
  const version = ((await ask(command, '--version')) || command).split('\n')[0];
  const dropped = [...NOT_NEEDED];
  for (const [flag, names] of Object.entries(HARDENING)) {
    const { status } = await captureProgram(program, [...words, flag, '-fsyntax-only', '-xc', '/dev/null']);
    if (status !== 0) dropped.push(...names);
  }
  return {
    args: [
      'ARCH=x86',
      `CC=${command}`,
      `LD=${linker}`,
      `CROSS_COMPILE=${prefix}`,
      ...dropped.map((name) => `CONFIG_${name}=`),
    ],
    env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !FOR_OTHER_BUILDS.test(name))),
    blame: (release, errors) =>
      version === option('CC_VERSION_TEXT')
        ? `not even an empty module builds against the headers of Linux ${release}: ${errors}; install them again, or run "make modules" in the kernel's tree`
        : `the compiler, ${version}, cannot build even an empty module for Linux ${release}: ${errors}; install ${family} ${major || 'of a later version'}, which built that kernel, and name it in CC`,
  };
}
