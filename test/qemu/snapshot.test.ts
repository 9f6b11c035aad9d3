import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { scratchPath } from '../support/served.ts';

const escaped = (path: string) => path.replaceAll(',', ',,');
const device = (drive: string) => ['-device', `virtio-blk-pci,drive=${drive}`];
const json = (value: object) => JSON.stringify(value);

const SPELLINGS: Record<string, (path: string) => string[]> = {
  hda: (path) => ['-hda', path],
  fda: (path) => ['--fda', path],
  'snapshot=off': (path) => ['-drive', `snapshot=off,file=${escaped(path)},if=virtio,snapshot=no`],
  set: (path) => ['-drive', `file=${escaped(path)},if=virtio,id=s`, '-set', 'drive.s.snapshot=off'],
  'a drive by its node': (path) => ['-drive', `file=${escaped(path)},if=none,node-name=n`, ...device('n')],
  blockdev: (path) => [
    '-blockdev',
    `file,filename=${escaped(path)},node-name=b,read-only=off`,
    ...device('b'),
  ],
  chain: (path) => [
    ...['-blockdev', `driver=file,filename=${escaped(path)},node-name=f`],
    ...['--blockdev', 'driver=raw,file=f,node-name=r', ...device('r')],
  ],
  json: (filename) => [
    '-blockdev',
    json({ driver: 'raw', 'node-name': 'j', file: { driver: 'file', filename, 'read-only': false } }),
    ...['-device', json({ driver: 'virtio-blk-pci', drive: 'j' })],
  ],
  'single quotes': (path) => [
    ...['-blockdev', `{'driver':'file','node-name':'q','filename':'${path}'}`, ...device('q')],
  ],
  pflash: (path) => ['-pflash', path],
  'flash by node': (path) => [
    ...['-blockdev', `file,filename=${escaped(path)},node-name=p`, '-machine', 'pflash1=p'],
  ],
  readconfig: (path) => {
    const config = scratchPath('disk.cfg');
    writeFileSync(config, `[drive "c"]\n  file = "${path}"\n  if = "virtio"\n  snapshot = "off"\n`);
    return ['-readconfig', config];
  },
};

/** Writes to every disk through the device that the guest would use, and returns the spellings whose file changed. */
async function written(snapshot: boolean) {
  const blank = Buffer.alloc(64 << 10);
  const disks = Object.entries(SPELLINGS).map(([name, spell]) => ({ name, spell, path: scratchPath('a,b') }));
  for (const { path } of disks) writeFileSync(path, blank);
  const qemuArgs = ['-S', '-nodefaults', ...disks.flatMap(({ spell, path }) => spell(path))];
  const machine = await HeadlessGuest.start({ kernel: false, qemuArgs, snapshot }, console.error);
  onTestFinished(() => machine.kill());
  const drives = await machine.qmp('query-block');
  for (const { qdev } of drives.filter((drive) => drive.qdev && drive.inserted)) {
    const reply = await machine.qmp('human-monitor-command', {
      'command-line': `qemu-io -d ${qdev} "write -P 7 0 512"`,
    });
    expect(reply).toBe('');
  }
  await machine.qmp('quit').catch(() => {});
  await machine.ended;
  return disks.filter(({ path }) => !readFileSync(path).equals(blank)).map(({ name }) => name);
}

test('with snapshot no disk is written, however it is spelt, and without it each is', async () => {
  expect(await written(false)).toEqual(Object.keys(SPELLINGS));
  expect(await written(true)).toEqual([]);
});

test('persistent memory and a writable folder are kept from the guest too', async () => {
  const path = scratchPath('pmem');
  writeFileSync(path, Buffer.alloc(2 << 20));
  const qemuArgs = [
    ...['-S', '-M', 'nvdimm=on', '-m', 'slots=1,maxmem=1G', '-device', 'nvdimm,memdev=p'],
    ...['-object', `memory-backend-file,id=p,share=on,size=2M,mem-path=${path}`],
    ...['-hda', `fat:rw:${dirname(path)}`],
  ];
  const machine = await HeadlessGuest.start({ kernel: false, qemuArgs, snapshot: true }, console.error);
  onTestFinished(() => machine.kill());
  expect(await machine.qmp('qom-get', { path: '/objects/p', property: 'share' })).toBe(false);
  expect(await machine.qmp('query-block')).toContainEqual(
    expect.objectContaining({ device: 'ide0-hd0', inserted: expect.objectContaining({ drv: 'qcow2' }) }),
  );
});
