import { chmodSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, start, succeed, thunderlan } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

async function serve(socket: string, ...args: string[]) {
  const { output } = start(cli('serve', '--socket', socket, ...args));
  await expect.poll(() => output.stdout, { timeout: 50_000 }).toMatch(/\n$/);
  return output;
}

test("libvirt takes serve's XML, and finds in it the socket's path as it is", async () => {
  const socket = scratchPath(`a&b <'c">`);
  const { stdout } = await serve(socket, '--libvirt', '--addr', '0x9');
  const domain = scratchPath('domain.xml');
  const head = "<name>old</name><memory unit='MiB'>64</memory><os><type arch='i686'>hvm</type></os>";
  writeFileSync(domain, `<domain type='test'>${head}${stdout}</domain>`);
  await succeed(['virt-xml-validate', domain, 'domain']);
  const defined = await succeed([
    'virsh',
    '-c',
    'test:///default',
    `define --validate ${domain}; dumpxml old`,
  ]);
  expect(defined).toMatch(/<source type='memfd'\/>\s*<access mode='shared'\/>/);

  const device = await succeed([
    'xmllint',
    '--xpath',
    "string(//*[local-name()='arg'][last()]/@value)",
    domain,
  ]);
  expect(JSON.parse(device)).toMatchObject({
    driver: 'vfio-user-pci',
    socket: { path: socket },
    addr: '0x9',
  });
  writeFileSync(domain, `<domain type='test'>${head}${stdout.replace('qemu:arg', 'qemu:argument')}</domain>`);
  await expect(succeed(['virt-xml-validate', domain, 'domain'])).rejects.toThrow('fails to validate');
});

test('under libvirt the card has an id, and keeps out of the slots that libvirt fills first', async () => {
  const { stdout } = await serve(scratchPath('card'), '--libvirt');
  expect(stdout).toContain('"id":"thunderlan-0x1c","addr":"0x1c"');
});

test("the socket opens to QEMU's user and nobody else, and a closed folder is named", async () => {
  const socket = scratchPath('card');
  expect((await serve(socket, '--qemu-user', 'nobody')).stderr).toContain(
    `${dirname(socket)} seems closed to nobody`,
  );
  const acl = await succeed(['getfacl', socket]);
  expect(acl).toMatch(/owner: nobody\n[^]*user::rw-|user:nobody:rw-/);
  expect(acl).toMatch(/group::---\n[^]*other::---/);

  chmodSync(dirname(socket), 0o711);
  const { stdout, stderr } = await serve(join(dirname(socket), 'second'), '--qemu-user', 'nobody');
  expect(stderr).not.toContain('seems closed');
  for (const [path] of stdout.matchAll(/\/[^ ="']*\.(rom|vmdk)/g))
    expect(statSync(path).mode & 0o004).toBe(4);

  expect(await thunderlan('serve', '--socket', socket, '--qemu-user', 'no such')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('there is no user "no such"'),
  });
});
