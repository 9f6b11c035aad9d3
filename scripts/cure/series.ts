import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { makeScratch } from '../../src/host/scratch.ts';
import type { Patch, Source } from './edit.ts';
import { DRIVER_PATH, applyPatch, writeSource } from './source.ts';

const SCOPE = `This is part of a reference driver for thunderlan's test suite, and no submission to the kernel. It was made
  for Linux 6.1, and tried there on an emulated card only.`;
const PLACEHOLDER = { name: 'Your Name', email: 'you@example.com' };

const fill = (text: string): string => text.replace(/\s+/g, ' ').replace(/(.{1,72})(?: |$)/g, '$1\n');

/** The user's own identity, and none of their other settings, which could sign the commits or run hooks. */
function gitEnvironment(): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('GIT_'));
  const identity = Object.entries(PLACEHOLDER).flatMap(([key, otherwise]) => {
    const value =
      spawnSync('git', ['config', `user.${key}`], { encoding: 'utf8' }).stdout.trim() || otherwise;
    return ['AUTHOR', 'COMMITTER'].map((role) => [`GIT_${role}_${key.toUpperCase()}`, value] as const);
  });
  return {
    ...Object.fromEntries([...inherited, ...identity]),
    GIT_CONFIG_GLOBAL: '/dev/null',
    GIT_CONFIG_NOSYSTEM: '1',
  };
}

/** Writes the patches into `folder`, for `git am` in a Linux 6.1 tree, in place of any earlier series. */
export function writeSeries(folder: string, stock: Source, patches: readonly Patch[]): void {
  if (spawnSync('git', ['--version']).error) throw new Error('the patches are made with git; install it');
  const env = gitEnvironment();
  const { path: cwd, remove } = makeScratch();
  const git = (...args: string[]): unknown => execFileSync('git', args, { cwd, env, stdio: 'pipe' });
  const commit = (source: Source, message: string): void => {
    writeSource(join(cwd, DRIVER_PATH), source);
    git('add', '.');
    git('commit', '-m', message);
  };
  try {
    git('init');
    let source = stock;
    commit(source, 'Stock');
    for (const patch of patches) {
      source = applyPatch(source, patch);
      commit(source, `net: tlan: ${patch.subject}\n\n${fill(patch.why)}\n${fill(SCOPE)}`);
    }
    const earlier = existsSync(folder)
      ? readdirSync(folder).filter((name) => /^\d{4}-net-tlan-.*\.patch$/.test(name))
      : [];
    for (const name of earlier) rmSync(join(folder, name));
    git(
      'format-patch',
      '--no-signature',
      '--subject-prefix=REFERENCE 6.1',
      '-o',
      resolve(folder),
      `HEAD~${patches.length}`,
    );
  } finally {
    remove();
  }
}
