import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { withSnapshot } from '../../src/vm/qemu/snapshot.ts';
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

/** Each makes or writes the file that it is given. */
const WRITERS: Record<string, (path: string) => string> = {
  serial: (path) => `-serial file:${path}`,
  parallel: (path) => `-parallel mon:file:${path}`,
  debugcon: (path) => `-debugcon file:${path}`,
  chardev: (path) => `-chardev file,id=c,path=${path}`,
  logfile: (path) => `-chardev null,id=l,logfile=${path}`,
  'short-logfile': (path) => `-serial unix:${scratchPath('socket')},server=on,wait=off,logfile=${path}`,
  log: (path) => `-d guest_errors -D ${path}`,
  pidfile: (path) => `-pidfile ${path}`,
  dump: (path) => `-netdev hubport,id=h,hubid=0 -object filter-dump,id=d,netdev=h,file=${path}`,
  sound: (path) => `-audiodev wav,id=w,path=${path} -device AC97,audiodev=w`,
  ram: (path) =>
    `-m 8 -M memory-backend=r -object memory-backend-file,id=r,size=8M,share=on,mem-path=${path}`,
  json: (path) =>
    `-object ${json({ 'qom-type': 'memory-backend-file', id: 'j', size: 4096, 'mem-path': path })}`,
  nvdimm: (path) =>
    `-M nvdimm=on -m slots=1,maxmem=1G -device nvdimm,memdev=p -object memory-backend-file,id=p,size=2M,mem-path=${path}`,
  config: (path) => {
    const config = scratchPath('log.cfg');
    writeFileSync(config, `[chardev "f"]\n  backend = "file"\n  path = "${path}"\n`);
    return `-readconfig ${config}`;
  },
};

test('with snapshot QEMU makes no log or other file of the user, and without it each', async () => {
  const made = async (snapshot: boolean) => {
    const folder = scratchPath();
    const words = Object.entries(WRITERS).flatMap(([name, spell]) => spell(join(folder, name)).split(' '));
    const qemuArgs = ['-S', '-nodefaults', ...words];
    const machine = await HeadlessGuest.start({ kernel: false, qemuArgs, snapshot }, console.error);
    onTestFinished(() => machine.kill());
    await machine.qmp('query-status');
    return readdirSync(folder);
  };
  expect(await made(false)).toEqual(Object.keys(WRITERS).sort());
  expect(await made(true)).toEqual([]);
});

test('a shared folder turns read-only, and RAM leaves its file', async () => {
  const [folder, scratch] = [scratchPath(), scratchPath()];
  const share = `local,path=${folder},security_model=none`;
  const qemuArgs = [
    ...['-S', '-virtfs', `${share},mount_tag=a,readonly=off`, '-fsdev', `${share},id=b`],
    ...['-mem-path', join(folder, 'ram'), '-drive', `driver=vvfat,dir=${folder},rw=on`],
  ];
  const args = withSnapshot(qemuArgs, scratch);
  expect([args[2], args[4]]).toEqual([`${share},mount_tag=a,readonly=on`, `${share},id=b,readonly=on`]);
  const machine = await HeadlessGuest.start({ kernel: false, qemuArgs, snapshot: true }, console.error);
  onTestFinished(() => machine.kill());
  const nodes = await machine.qmp('query-named-block-nodes');
  expect(nodes.filter(({ drv }) => drv.startsWith('vvfat'))).toMatchObject([{ ro: true, children: [] }]);
  expect(readdirSync(folder)).toEqual([]);
});

test.each([
  ['-device vhost-user-fs-pci,chardev=c,tag=t', 'vhost-user-fs-pci'],
  ['-device uefi-vars-x64,jsonfile=vars', 'uefi-vars-x64'],
  ['-nic user,smb=.', 'smb='],
  ['-netdev user,id=n,guestfwd=::1-file:log', 'guestfwd'],
  ['-tpmdev emulator,id=t,chardev=c', '-tpmdev'],
  ['-icount shift=1,rr=record,rrfile=log', 'rr=record'],
  ['-set fsdev.b.readonly=off', '-set fsdev.b'],
])('%s cannot be held back, and is refused by name', (args, name) => {
  expect(() => withSnapshot(args.split(' '), scratchPath())).toThrow(name);
});

test('a config file keeps a key that it gives twice', () => {
  const config = scratchPath('net.cfg');
  const text =
    '[netdev "n"]\n  type = "user"\n  hostfwd = "::1-:1"\n  hostfwd = "::2-:2"\n[memory]\n  size = "8"\n';
  writeFileSync(config, text);
  expect(readFileSync(withSnapshot(['-readconfig', config], scratchPath())[1], 'utf8')).toBe(text);
});
