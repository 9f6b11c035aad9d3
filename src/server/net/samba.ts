import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { opendir } from 'node:fs/promises';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { userInfo } from 'node:os';
import { findProgram } from '../../host/spawn.ts';

const LOOPBACK = '127.0.0.1';
/** A user's PATH often lacks these. */
const SMBD = ['smbd', '/usr/sbin/smbd', '/usr/local/sbin/smbd', '/usr/local/samba/sbin/smbd'];
const STATE_FOLDERS = [
  'private dir',
  'pid directory',
  'lock directory',
  'state directory',
  'cache directory',
];

/** What code page 850, in which Samba speaks to a client with no Unicode, cannot spell. */
const UNSPELLABLE = /[^ -~\xa0-\xffƒ░▒▓│┤╣║╗╝┐└┴┬├─┼╚╔╩╦╠═╬ı┘┌█▄▀‗■]/u;
const MAX_NAMES = 10_000;

/** An smb.conf that shares `home`/share with anyone, in every dialect, and keeps all of its state in `home`. */
export function configuration(home: string, user: string): string {
  return `[global]
${STATE_FOLDERS.map((key) => `${key} = ${home}/state`).join('\n')}
ncalrpc dir = ${home}/rpc
netbios name = SMBSERVER
server role = standalone server
server min protocol = CORE
lanman auth = yes
ntlm auth = yes
map to guest = Bad User
guest account = ${user}
unix extensions = no
load printers = no
printing = bsd
printcap name = /dev/null
disable spoolss = yes
usershare max shares = 0

[qemu]
path = ${home}/share
read only = no
guest ok = yes
guest only = yes
map archive = no
acl allow execute always = yes
`;
}

export function findSmbd(): string {
  const path = SMBD.map(findProgram).find(Boolean);
  if (path) return path;
  throw new Error(
    'smb= needs Samba\'s smbd, which is not installed; install the package "samba", as with "sudo apt install samba". Its service need not run',
  );
}

export function userName(): string {
  try {
    return userInfo().username;
  } catch (cause) {
    throw new Error('smb= needs a user with a name, for Samba to act as; add yours to /etc/passwd', {
      cause,
    });
  }
}

/** Samba hides such names from those clients. Its other choice spells all that is not ASCII as `@e565`, also an é. */
async function needsEscapes(share: string): Promise<boolean> {
  const folders = [share];
  let count = 0;
  for (const folder of folders) {
    for await (const entry of await opendir(folder).catch(() => [])) {
      if (UNSPELLABLE.test(entry.name)) return true;
      if (++count === MAX_NAMES) return false;
      if (entry.isDirectory()) folders.push(`${folder}/${entry.name}`);
    }
  }
  return false;
}

/** Like socketpair(2), but by TCP: smbd serves no Unix socket. The port is closed as soon as both ends are there. */
async function connectedPair(): Promise<[Socket, Socket]> {
  const listener = createServer({ pauseOnConnect: true }).listen(0, LOOPBACK);
  listener.maxConnections = 1;
  try {
    await once(listener, 'listening');
    const near = connect({ host: LOOPBACK, port: (listener.address() as AddressInfo).port, noDelay: true });
    const [[far]] = (await Promise.all([once(listener, 'connection'), once(near, 'connect')])) as Socket[][];
    if (far.remoteAddress === near.localAddress && far.remotePort === near.localPort) return [near, far];
    for (const socket of [near, far]) socket.destroy();
    throw new Error('another program came between it and the guest');
  } finally {
    listener.close();
  }
}

/** Starts an smbd for one connection, as inetd would. It ends when that does, so it cannot outlive us. */
export async function startSmbd(path: string, home: string): Promise<{ smbd: ChildProcess; socket: Socket }> {
  const escapes = (await needsEscapes(`${home}/share`)) ? ['--option=dos charset=UCS2-HEX'] : [];
  const [near, far] = await connectedPair();
  try {
    const args = [`--configfile=${home}/smb.conf`, `--log-basename=${home}`, ...escapes];
    const env = { ...process.env, TMPDIR: home };
    // As it ends, it signals its whole process group.
    const smbd = spawn(path, args, { env, stdio: [far, 'ignore', 'ignore'], detached: true });
    await once(smbd, 'spawn');
    return { smbd, socket: near };
  } finally {
    far.destroy();
  }
}

/** To list its shares, Samba starts a helper that would linger for minutes. */
export function stopHelper(home: string): void {
  try {
    const pid = parseInt(readFileSync(`${home}/state/samba-dcerpcd.pid`, 'utf8'));
    if (readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(`${home}/smb.conf`)) process.kill(pid);
  } catch {
    // None is running.
  }
}
