import { captureProgram, findProgram, runProgram } from '../../host/spawn.ts';

/** These need pahole, or a compiler as new as the kernel's own, and a module works without them. */
const NOT_NEEDED = ['DEBUG_INFO_BTF_MODULES', 'CC_HAS_MIN_FUNCTION_ALIGNMENT', 'INIT_STACK_ALL_ZERO'];
/** Hardening that gcc 10 lacks, by its flag. A module works without this too. */
const HARDENING = {
  '-mharden-sls=all': ['SLS', 'MITIGATION_SLS'],
  '-fzero-call-used-regs=used-gpr': ['ZERO_CALL_USED_REGS'],
};
const CROSS_PREFIX = process.arch === 'x64' ? '' : 'x86_64-linux-gnu-';

export interface Compiler {
  /** For make. */
  args: string[];
  /** The message for when it cannot build even an empty module. */
  blame(release: string, errors: string): string;
}

/** `CC`, or else the installed compiler that is most like the one that built a kernel. */
export async function chooseCompiler(configuration: string): Promise<Compiler> {
  const option = (name: string): string | undefined =>
    new RegExp(`^CONFIG_${name}="?(.*?)"?$`, 'm').exec(configuration)?.[1];
  const family = option('CC_IS_CLANG') ? 'clang' : 'gcc';
  const major = Math.floor(Number(option(`${family.toUpperCase()}_VERSION`)) / 10_000);
  const prefix = process.env.CROSS_COMPILE ?? CROSS_PREFIX;
  const plain = family === 'gcc' ? `${prefix}gcc` : family;
  const command = process.env.CC || (findProgram(`${plain}-${major}`) ? `${plain}-${major}` : plain);
  const linker = option('LD_IS_LLD') ? 'ld.lld' : `${prefix}ld`;
  const [program, ...words] = command.trim().split(/\s+/);
  const missing = [program, 'make', linker].filter((name) => !findProgram(name));
  if (missing.length > 0)
    throw new Error(
      `building a module needs ${missing.join(' and ')}; install ${family}, make and binutils for x86, or give a built one with --module`,
    );
  const version = (await runProgram(program, [...words, '--version']).catch(() => command)).split('\n')[0];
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
    blame: (release, errors) =>
      version === option('CC_VERSION_TEXT')
        ? `not even an empty module builds against the headers of Linux ${release}: ${errors}; install them again, or run "make modules" in the kernel's tree`
        : `the compiler, ${version}, cannot build even an empty module for Linux ${release}: ${errors}; install ${family} ${major || 'of a later version'}, which built that kernel, and name it in CC`,
  };
}
