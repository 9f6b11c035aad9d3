import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SharedFolder } from '../../src/server/net/shared-folder.ts';
import { cli, namespace, start, succeed } from '../support/commands.ts';
import { scratchPath, serve } from '../support/served.ts';

/** Shares a folder as a user who is not root, and passes a TCP port on to it, as libslirp does. */
const SERVER = `
import { connect, createServer } from 'node:net';
import { SharedFolder } from './dist/src/server/net/shared-folder.js';
if (process.getuid() === 0) [process.setgroups([]), process.setgid(65534), process.setuid(65534)];
const shared = new SharedFolder(process.argv[1], console);
const server = createServer((client) => {
  const socket = connect(shared.socket, () => shared.accept());
  client.on('error', () => {}).pipe(socket.on('error', () => {})).pipe(client);
}).listen(0, '127.0.0.1', () => console.log(server.address().port, shared.socket));
process.on('SIGTERM', () => process.exit(shared.close()));`;

const processesIn = async (home: string) =>
  (
    await succeed(['sh', '-c', 'grep -al -e "$HOME/smb.conf" /proc/[0-9]*/cmdline; true'], {
      env: { HOME: home },
    })
  )
    .split('\n')
    .filter((path) => path && existsSync(path));

test('a user shares an oddly named folder and nothing else, on no port, and leaves nothing behind', async () => {
  const outer = scratchPath();
  const [folder, temporary] = ['a%u  "b\n[other]\npath = .\\ ', '%h t'].map((name) => join(outer, name));
  for (const path of [outer, folder, temporary]) {
    mkdirSync(path, { recursive: true });
    chmodSync(path, 0o777);
  }
  writeFileSync(join(outer, 'secret'), 'outside');
  symlinkSync(join(outer, 'secret'), join(folder, 'link'));
  const env = { ...process.env, TMPDIR: temporary };
  const { child, output, ended } = start([process.execPath, '--input-type=module', '-e', SERVER, folder], {
    env,
  });
  await once(child.stdout, 'data');
  const [port, socket] = output.stdout.trim().split(' ');
  const client = ['smbclient', '-s', '/dev/null', '-N', '-p', port];
  const run = (commands: string) => start([...client, '//127.0.0.1/qemu', '-c', commands]).ended;

  expect(await run('put LICENSE copy')).toMatchObject({ status: 0 });
  expect(readFileSync(join(folder, 'copy'))).toEqual(readFileSync('LICENSE'));
  expect(statSync(join(folder, 'copy')).uid).toBe(process.getuid() || 65534);
  expect(await run('get link -')).toMatchObject({
    status: 1,
    stdout: expect.not.stringContaining('outside'),
  });
  expect((await succeed([...client, '-g', '-L', '127.0.0.1'])).match(/^Disk.*/gm)).toEqual(['Disk|qemu|']);

  const held = start([...client, '//127.0.0.1/qemu', '-c', 'notify .']);
  await expect.poll(() => succeed(['ss', '-Htnp']), { timeout: 20_000 }).toContain('"smbd');
  const pids = [child.pid, ...(await processesIn(dirname(socket))).map((path) => path.split('/')[2])];
  const listening = (await succeed(['ss', '-Hltunp'])).split('\n');
  expect(listening.filter((line) => pids.some((pid) => line.includes(`pid=${pid},`)))).toEqual([
    expect.stringContaining(`127.0.0.1:${port}`),
  ]);

  child.kill();
  expect((await ended).stderr).toBe('');
  await held.ended;
  await expect.poll(() => processesIn(dirname(socket)), { timeout: 20_000 }).toEqual([]);
  expect(existsSync(dirname(socket))).toBe(false);
});

/** Runs smbclient's commands on a new folder of these files, each of which holds its own name. */
async function shareOf(names: string[], ...options: string[]) {
  const folder = scratchPath();
  chmodSync(folder, 0o777);
  for (const name of names) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), name, { mode: 0o644 });
  }
  const { child, output } = start([process.execPath, '--input-type=module', '-e', SERVER, folder]);
  await once(child.stdout, 'data');
  const port = output.stdout.split(' ')[0];
  const old = ['-m', 'NT1', '--option=client min protocol=NT1', ...options];
  const client = ['smbclient', '-s', '/dev/null', '-N', '-p', port, ...old, '//127.0.0.1/qemu', '-c'];
  return { port, run: (commands: string, cwd?: string) => succeed([...client, commands], { cwd }) };
}

test('a client with no Unicode, as Windows 9x is, finds every file under a name that opens it', async () => {
  const names = ['日本語.txt', 'Привет.txt', '😀.txt', 'café.txt'].map((name) => `sub/${name}`);
  const options = ['--option=unicode=no', '--option=client use spnego=no'];
  const [share, copies] = [await shareOf(names, ...options), scratchPath()];
  await share.run('prompt; cd sub; mget *', copies);
  const contents = readdirSync(copies).map((name) => readFileSync(join(copies, name), 'utf8'));
  expect(contents.sort()).toEqual(names.sort());
  expect(await (await shareOf(['café.txt'], ...options)).run('ls')).toContain('café.txt');
});

test('a program that has no x bit opens to be run, as Windows NT opens it', async () => {
  const socket = connect(Number((await shareOf(['A.EXE'])).port), '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  // smbclient never asks for the right to run a file. Each request has the ids of the last reply.
  let header = Buffer.alloc(32).fill('\xffSMB', 0, 4, 'latin1');
  const ask = async (command: number, words: string, text: string) => {
    const [parameters, bytes] = [Buffer.from(words.replaceAll(' ', ''), 'hex'), Buffer.from(text)];
    // No status, and the flags for long names and NT's error codes.
    header.fill(0, 4, 12).writeUInt8(command, 4);
    header.writeUInt16LE(0x4001, 10);
    const body = [header, Buffer.of(parameters.length / 2), parameters, Buffer.of(bytes.length, 0), bytes];
    socket.write(Buffer.concat([Buffer.of(0, 0, 0, Buffer.concat(body).length), ...body]));
    header = (await once(socket, 'data'))[0].subarray(4, 36);
    return header.readUInt32LE(5).toString(16);
  };
  const FILE_EXECUTE = '20000000';
  expect([
    await ask(0x72, '', '\x02NT LM 0.12\0'),
    await ask(0x73, 'ff000000 0010 0100 0100 00000000 0000 0000 00000000 50000000', '\0\0\0\0'),
    await ask(0x75, 'ff000000 0000 0100', '\0\\\\X\\QEMU\0?????\0'),
    await ask(
      0xa2,
      `ff000000 00 0500 ${'0'.repeat(16)} ${FILE_EXECUTE} ${'0'.repeat(24)} 07000000 01000000 00000000 02000000 00`,
      'A.EXE\0',
    ),
  ]).toEqual(['0', '0', '0', '0']);
});

/** A shared folder with a shell script for its smbd. */
function withSmbd(script: string) {
  const [folder, warnings] = [scratchPath(), []];
  writeFileSync(join(folder, 'smbd'), `#!/bin/sh\n${script}`, { mode: 0o755 });
  vi.stubEnv('PATH', `${folder}:${process.env.PATH}`);
  const shared = new SharedFolder(folder, { info() {}, warn: (text) => warnings.push(text) });
  vi.unstubAllEnvs();
  onTestFinished(() => shared.close());
  const dial = async () => {
    const socket = connect(shared.socket).on('error', () => {});
    await once(socket, 'connect');
    shared.accept();
    const data = once(socket, 'data').then(String, () => 'closed');
    return {
      socket,
      said: await Promise.race([data, new Promise((resolve) => socket.on('close', () => resolve('closed')))]),
    };
  };
  return { dial, warnings };
}

test('16 connections are served at a time, and the limit is named once', async () => {
  const { dial, warnings } = withSmbd('printf served >&0; read -r _');
  const calls = [];
  for (let i = 0; i < 18; i++) calls.push(await dial());
  expect(calls.map(({ said }) => said)).toEqual([...Array(16).fill('served'), 'closed', 'closed']);
  expect(warnings).toEqual([expect.stringContaining('16 connections')]);
  calls[0].socket.destroy();
  await expect.poll(async () => (await dial()).said, { timeout: 20_000 }).toBe('served');
});

test('an smbd that cannot start is quoted, once', async () => {
  const { dial, warnings } = withSmbd('printf "[date] where\\n  no luck\\n" >"${2#*=}/log.smbd"; exit 1');
  expect([(await dial()).said, (await dial()).said]).toEqual(['closed', 'closed']);
  await expect.poll(() => warnings).toEqual(['smbd failed: "no luck"']);
});

test('without smbd, the message names its package', async () => {
  const inside = await namespace('mount --bind /dev/null "$(command -v smbd)"');
  const command = cli('serve', '--socket', scratchPath('card'), '--netdev', `user,smb=${scratchPath()}`);
  expect(await start([...inside, ...command]).ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('apt install samba'),
  });
});

test.each([
  ['smb=/no/such/folder', 'is not a folder'],
  ['smb=LICENSE', 'is not a folder'],
  ['smb=docs,smbserver=10.0.2.2', 'neither the gateway'],
  ['smb=docs,smbserver=10.9.9.9', "in the guest's network"],
])('%s is refused', (options, reason) =>
  expect(serve({ netdev: `user,${options}` })).rejects.toThrow(reason),
);
