import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { once } from 'node:events';
import { Packr } from 'msgpackr';
import { expect, onTestFinished, test } from 'vitest';
import { shellWord } from '../../src/vm/qemu/arguments.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { askMachineType, refuseUnusableIommu } from '../../src/vm/qemu/machine-type.ts';
import { cli, start, startServer, thunderlan } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

/** A program that passes for QEMU when it is probed, and otherwise runs `script`. */
function fakeQemu(script: string, name = 'qemu') {
  const path = scratchPath(name);
  writeFileSync(path, `#!/bin/sh\n[ "$*" = '-device help' ] && exec echo '"vfio-user-pci"'\n${script}`, {
    mode: 0o755,
  });
  return path;
}

test.each([
  [
    'run --board netflex --board netflex --',
    /^thunderlan: --board was given twice; put --next-card[^;]*; see "thunderlan --help"\n$/,
  ],
  ['run --next-card --pcap a --pcap b --', /^thunderlan: --pcap was given twice; see "thunderlan --help"\n$/],
  ['serve --socket a --next-card', /only "thunderlan run" takes --next-card/],
  ['run --qemu a --next-card --qemu b --', /--qemu was given twice; it is for the whole run/],
  ['run --next-card --board ne2000 --', /card 2: --board: there is no board/],
  ['run --trace a --next-card --pcap ./a --', /--trace of card 1 and --pcap of card 2 name the same file/],
  [`run ${'--next-card '.repeat(24)}--`, /at most 24 cards/],
  ['run -- -M q35 -device intel-iommu', /write -device intel-iommu,caching-mode=on/],
])('%s is refused', async (words, stderr) => {
  expect(await thunderlan(...words.split(' '), '-m', '8')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(stderr),
  });
});

test('the cards take their slots in order, unless one names its own', async () => {
  const cards = '--board olicom-2326 --next-card --board netflex --addr 0x1f --next-card --board tnete100a';
  const { child, ended } = start(
    cli('run', ...cards.split(' '), '--', '-S', '-display', 'none', '-monitor', 'stdio'),
    { stdio: 'pipe' },
  );
  child.stdin.write('info pci\nquit\n');
  const { status, stdout } = await ended;
  expect(status).toBe(0);
  expect(stdout).toMatch(
    /device +3,.*\s+.*108d:0014[^]*device +4,.*\s+.*104c:0500[^]*device +31,.*\s+.*0e11:f130/,
  );
});

test('neither run nor demo ends with 0 if its QEMU never ran, unless it was only asked something', async () => {
  const qemu = fakeQemu('exit 0');
  expect(await thunderlan('run', '--qemu', qemu, '--', '-nographic')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('QEMU ended before it had made the machine'),
  });
  expect((await thunderlan('demo', '--qemu', qemu)).status).toBe(1);
  expect((await thunderlan('run', '--', '-device', 'ide-hd,help')).status).toBe(0);

  const slow = start(cli('run', '--qemu', fakeQemu('echo started; exec sleep 100'), '--', '-nographic'));
  await once(slow.child.stdout, 'data');
  slow.child.kill('SIGTERM');
  expect(await slow.ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('before the machine had started'),
  });
});

test("a real QEMU tells its machine's name and default RAM, and run goes by what it is told", async () => {
  const emulator = { ...(await ensureEmulator(undefined, console.error)), path: 'qemu-system-other' };
  expect(await askMachineType(emulator, ['-M', 'pc', '-machine', 'type=isapc,usb=off'])).toEqual({
    name: 'isapc',
    defaultRam: 128 << 20,
  });
  const answering = (name: string) => {
    const reply = shellWord(`{"return": "${name}-machine"} {"return": {"size": ${256 << 20}}}`);
    return fakeQemu(
      `[ "$1" = --preconfig ] && exec echo ${reply}\necho "$*" >"$0.args"`,
      'qemu-system-mips64el',
    );
  };
  const qemu = answering('fuloong2e');
  await thunderlan('run', '--qemu', qemu, '--', '-M', 'fuloong2e', '-nographic');
  expect(readFileSync(`${qemu}.args`, 'utf8')).toContain(`size=${256 << 20} `);
  expect(await thunderlan('run', '--qemu', answering('clipper'), '--', '-nographic')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('behind the IOMMU of the machine clipper'),
  });
});

test.each([
  ['-device amd-iommu', false],
  ['-device {"driver":"intel-iommu","caching-mode":false}', false],
  ['-device {"driver":"intel-iommu","caching-mode":true}', true],
  ['-device intel-iommu -global intel-iommu.caching-mode=on', true],
  ['-device amd-iommu,dma-remap=on', true],
  ['-device virtio-iommu-pci', true],
])('the card can work with %s: %s', (text, works) => {
  const check = expect(() => refuseUnusableIommu(text.split(' '), undefined));
  (works ? check.not : check).toThrow('IOMMU');
});

test('a control client that sends a byte a second gets its 5 s and no more', async () => {
  const server = await startServer();
  const client = connect(server.controlPath).on('error', () => {});
  const drip = setInterval(() => client.write('a'), 1000);
  onTestFinished(() => clearInterval(drip));
  const [reply] = await once(client, 'data');
  expect(new Packr({ useRecords: false }).unpack(reply).error).toBe('no whole message came within 5 s');
  expect((await server.control('status')).connected).toBe(false);
});
