import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { machineArguments, shellWord, unusedNetworks } from '../../src/vm/qemu/arguments.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';

// QEMU refuses a memory backend whose size is not the machine's, so it is the judge.
test.each([
  '',
  '-m 512',
  '--m 96m',
  '-m 1G',
  '-m 1.5g',
  '-m size=300M',
  '-m 262144k',
  '-m 134217728B',
  '-m 64 -m 192',
  '-m 256,slots=2,maxmem=1G',
  '-m slots=2,maxmem=1G,size=512',
  '-M pc,memory.size=160M',
  '-m 256 -M memory.size=512M',
  '-M memory.size=512M -m 256',
  '-M memory.size=64M -m slots=2,maxmem=1G',
  '-m 0',
])('QEMU accepts the shared memory added to "%s"', async (text) => {
  const { command, args, env } = await ensureEmulator(undefined, console.error);
  const given = text.split(' ').filter(Boolean);
  const all = [
    ...args,
    ...given,
    ...machineArguments(given, false),
    '-S',
    '-display',
    'none',
    '-monitor',
    'stdio',
  ];
  expect(String(execFileSync(command, all, { env, input: 'info memdev\nquit\n' }))).toMatch(
    /thunderlan-ram[^]*share: true/,
  );
});

test('what the user has settled is left alone, and KVM is tried first where there is one', () => {
  expect(machineArguments('-machine q35,memory-backend=mine -accel tcg -nic user'.split(' '), true)).toEqual(
    [],
  );
  expect(machineArguments(['-numa', 'node'], true)).toEqual('-accel kvm -accel tcg -nic none'.split(' '));
});

test('a printed argument survives the shell', () => {
  const text = `a b'"$(echo no)\\;`;
  expect(String(execFileSync('sh', ['-c', `printf %s ${shellWord(text)}`]))).toBe(text);
});

test.each([
  '-icount shift=4',
  '--icount auto',
  '-plugin x.so',
  '-cpu pentium,enforce',
  '-M xenfv',
  '-device intel-iommu,intremap=on',
])('KVM is not added to %s', (text) => expect(machineArguments(text.split(' '), true)).not.toContain('kvm'));

test.each([
  ['-netdev user,id=n', 1],
  ['-netdev {"type":"user","id":"n"} -device e1000,netdev=n2', 1],
  ['-net user', 1],
  ['-netdev user,id=n -device e1000,netdev=n', 0],
  ['-netdev user,id=n -device {"driver":"e1000","netdev":"n"}', 0],
  ['-netdev user,id=n -netdev hubport,id=a,hubid=0,netdev=n', 0],
  ['-net nic -net user', 0],
  ['-net none', 0],
])('%s leaves %i networks with no card', (text, count) =>
  expect(unusedNetworks(text.split(' '))).toHaveLength(count),
);
