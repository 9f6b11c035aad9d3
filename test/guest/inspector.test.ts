import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import type { Page } from 'playwright-core';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cardArguments } from '../../src/vm/qemu/arguments.ts';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import {
  addressOf,
  enabledIn,
  eventually,
  goTo,
  openPage,
  photograph,
  press,
  sees,
} from '../support/browser.ts';
import { cli, start, startServer } from '../support/commands.ts';
import { ipxeImage } from '../support/fetch-guests.ts';
import { notepadDisk } from '../support/boot-sector.ts';
import { load } from '../support/guests.ts';
import { scratchPath } from '../support/served.ts';
import { lookAt } from '../support/tab.ts';

const MARKUP = '<img src=x onerror=alert(1)>';

test('the page shows a real guest, and controls its card, by keyboard', async () => {
  const server = await startServer(['--inspect', '0', '--netdev', 'user,ipv6=off']);
  const machine = await HeadlessGuest.start(
    { quickBoot: true, qemuArgs: cardArguments(server.socket) },
    console.error,
  );
  onTestFinished(() => machine.kill());
  await machine.run('online');
  const page = await openPage(/Inspector: (\S+)/.exec(server.stderr)[1]);
  await sees(page, '100 Mbit/s full duplex');
  await page.getByRole('img', { name: 'Link LED on' }).waitFor();

  await page.getByRole('button', { name: 'Inject' }).press('Enter');
  await sees(page, 'In force: crc 1');
  await machine.run('until ping -c 3 -i 0.2 10.0.2.2; do :; done');
  // This query is for the page alone, so the cable loses it.
  await server.control('fault', 'loss', '1');
  await machine.run(`nslookup -type=a '${MARKUP}' 10.0.2.2 >/dev/null 2>&1 &`);
  await vi.waitUntil(async () => (await server.control('status')).cable.drops.loss > 0, 60_000);
  await machine.attempt('killall nslookup');
  await server.control('fault', 'clear');
  await sees(page, 'crc-error');

  await page.getByRole('tab', { name: 'Board' }).press('ArrowRight');
  await page.getByRole('row', { name: /NetCmd C4/ }).waitFor();
  // Slowly, since the page keeps only so many frames, and the first are looked for below.
  await machine.run('ping 10.0.2.2 &');
  await page
    .getByRole('row', { name: /TxGood/ })
    .locator('.changed')
    .waitFor();
  await photograph(page, 'registers', 1024, 'dark');

  await page.getByRole('tab', { name: 'Registers' }).press('ArrowRight');
  for (const text of ['Offer 10.0.2.15', 'who has 10.0.2.2?', 'echo reply', `query A ${MARKUP}`])
    await sees(page, text);
  await page.getByRole('searchbox').fill('dhcp offer');
  await page.getByText('echo reply').first().waitFor({ state: 'detached' });
  await page.getByRole('region', { name: 'Frames' }).press('ArrowUp');
  await sees(page, /0000 {2}ff ff ff ff ff ff 52 55/);
  await page.getByRole('searchbox').fill('');
  await photograph(page, 'frames');
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'Download pcapng' }).press('Enter'),
  ]);
  expect(String(execFileSync('tshark', ['-n', '-r', await download.path()], { stdio: 'pipe' }))).toContain(
    'DHCP Offer',
  );

  await page.getByRole('tab', { name: 'Frames' }).press('ArrowRight');
  await sees(page, /pin up: .x EOF/);
  await page.getByRole('button', { name: 'Pause' }).press('Enter');
  await page.getByRole('button', { name: 'Resume' }).waitFor();
  const paused = await page.locator('main').innerText();
  await photograph(page, 'timeline');
  expect(await page.locator('main').innerText()).toBe(paused);
  await page.getByRole('button', { name: 'Resume' }).press('Enter');

  await page.getByRole('tab', { name: 'Timeline' }).press('ArrowRight');
  await page.getByRole('button', { name: 'Pull the cable' }).press('Enter');
  await page.getByRole('img', { name: 'Link LED off' }).waitFor();
  await page.getByRole('button', { name: 'Plug the cable in' }).press('Enter');
  await page.getByRole('img', { name: 'Link LED on' }).waitFor();
  await load(machine);
  await page.locator('.key.series-2 b', { hasText: /[1-9]/ }).waitFor();
  await page.waitForTimeout(4000);
  await photograph(page, 'board');
  await page
    .getByRole('list', { name: /^Rx lists/ })
    .getByRole('listitem')
    .nth(7)
    .waitFor();

  // The guest reaches the page's port, as a program of the user's own, and can forge any header.
  const { port, pathname } = new URL(page.url());
  const statusOf = async (path: string, options: string) =>
    /HTTP\/1.1 (\d+)/.exec(
      await machine.run(
        `wget -S -O /dev/null --header 'Host: localhost' ${options} http://10.0.2.2:${port}${path} 2>&1 || true`,
      ),
    )?.[1];
  const upgrade = [
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${'A'.repeat(22)}==`,
  ]
    .map((header) => `--header '${header}'`)
    .join(' ');
  expect([
    await statusOf('/', ''),
    await statusOf('/tab', upgrade),
    await statusOf('/screen', upgrade),
    await statusOf('/control', `--post-data '["link","down"]'`),
    await statusOf(pathname, ''),
  ]).toEqual(['403', '403', '403', '403', '200']);

  await server.stop();
  await sees(page, /^Ended$/);
  expect(await page.locator('img').count()).toBe(0);
});

/** How much of the screen is not black. */
const litPixels = (page: Page) =>
  page.locator('.picture canvas:visible').evaluateAll((all) =>
    all
      .filter(({ width }) => width > 0)
      .map((screen) => screen.getContext('2d').getImageData(0, 0, screen.width, screen.height).data)
      .reduce((sum, bytes) => sum + bytes.filter((byte, i) => i % 4 === 0 && byte).length, 0),
  );

test("run puts the guest's screen in the page, where typing takes it online", async () => {
  const qemu = ['-m', '64', '-kernel', await ipxeImage(), '-append', 'shell'];
  const run = start(cli('run', '--netdev', 'user,restrict=on', '--', ...qemu));
  const page = await openPage(await addressOf(run));
  await eventually(() => litPixels(page)).toBeGreaterThan(1000);

  // The prompt may come late, and a wrong command does no harm.
  const hasLease = async () => {
    await page.keyboard.type('\ndhcp\n', { delay: 50 });
    const { frames } = await lookAt(page.url());
    return frames.some(({ info }) => info.startsWith('ACK 10.0.2.15'));
  };
  await expect.poll(hasLease, { timeout: 120_000, interval: 3000 }).toBe(true);
  await sees(page, /100 Mbit\/s, [1-9]\d* frames sent, [1-9]/);
  await photograph(page, 'screen');

  run.child.kill('SIGINT');
  await sees(page, 'The thunderlan command was ended by Ctrl-C');
  await eventually(() => litPixels(page)).toBeGreaterThan(1000);
});

/** Writes "!" and then each key to the screen and to port E9h, and powers off at "q". */
const ECHO_SECTOR = [
  'b021', //         mov al, '!'
  'e6e9', //   echo: out 0xe9, al
  'b40ecd10', //     write al to the screen
  '31c0cd16', //     wait for a key
  '3c7175f2', //     cmp al, 'q'; jne echo
  'ba0406b80020ef', // outw 0x604, 0x2000
  'f4', //           hlt
].join('');

/** `run` on that sector. `again` runs the same machine with other options, and `input` is what QEMU has been given. */
async function echoGuest(options: string[], qemuArgs: string[] = []) {
  const folder = scratchPath();
  const sector = Buffer.alloc(512);
  sector.write(ECHO_SECTOR, 'hex');
  sector.write('55aa', 510, 'hex');
  writeFileSync(`${folder}/disk`, sector);
  const qemu = '-m 16 -drive file=disk,format=raw -debugcon stdio -pidfile pid -d trace:input_event_* -D log';
  const again = (...words: string[]) =>
    start(cli('run', ...words, '--', ...qemu.split(' '), ...qemuArgs), { cwd: folder });
  const run = again('--netdev', 'none', ...options);
  const page = await openPage(await addressOf(run));
  const echoed = (text: string) => eventually(() => run.output.stdout).toBe(text);
  const read = (name: string) => readFileSync(`${folder}/${name}`, 'utf8');
  await echoed('!');
  await sees(page, 'Ctrl+Alt+G frees the keyboard and the pointer');
  const kill = (signal: string) => process.kill(Number(read('pid')), signal);
  return { run, again, page, folder, echoed, kill, input: () => read('log') };
}

const holds = (page: Page) =>
  page.evaluate(() => ({
    keyboard: document.activeElement.tagName === 'CANVAS',
    pointer: document.pointerLockElement !== null,
    screen: document.fullscreenElement !== null,
  }));
const FREE = { keyboard: false, pointer: false, screen: false };

test('the screen is worked with a PS/2 mouse and with none, and outlasts a guest that powers off', async () => {
  const { run, page, folder, echoed, input } = await echoGuest(
    [],
    '-usbdevice tablet -monitor unix:monitor,server,nowait'.split(' '),
  );
  const qemu = `/proc/${readFileSync(`${folder}/pid`, 'utf8').trim()}`;
  for (const file of ['cmdline', 'environ'])
    expect(readFileSync(`${qemu}/${file}`, 'utf8')).not.toContain(new URL(page.url()).pathname.slice(1, -1));
  await press(page, 'Send Ctrl-Alt-Del');
  await echoed('!!');
  await page.keyboard.type('dir\n');
  await press(page, 'Pull the cable');
  await page.keyboard.type('\n');
  await echoed('!!dir\r\r');

  await page.mouse.click(500, 400);
  await eventually(() => holds(page)).toEqual({ ...FREE, keyboard: true, pointer: true });
  expect(input()).not.toContain('button left');
  // Further than the guest's screen is wide.
  await page.mouse.move(1270, 400);
  await page.mouse.down();
  await page.mouse.up();
  await eventually(input).toMatch(/rel .*axis x, value 770\n[^]*button left, down 1[^]*button left, down 0/);
  await page.keyboard.press('Control+Alt+g');
  await eventually(() => holds(page)).toEqual(FREE);

  // Only the keyboard from here on. The guest would take no "x" if Ctrl or Alt were still down.
  for (let i = 0; i < 3; i++) await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await eventually(() => holds(page)).toEqual({ keyboard: true, pointer: true, screen: true });
  await page.screenshot({ path: 'test-results/inspector/full-screen.png' });
  await page.keyboard.press('Control+Alt+g');
  await eventually(() => holds(page)).toEqual(FREE);
  await page.keyboard.press('Enter');
  await page.keyboard.type('x');
  await echoed('!!dir\r\rx');
  await photograph(page, 'screen', 640);

  // As a guest's USB driver does when it starts. An absolute pointer needs no capture.
  const monitor = connect(`${folder}/monitor`).on('error', () => {});
  onTestFinished(() => void monitor.destroy());
  let mice = '';
  monitor.on('data', (text) => (mice += text)).write('info mice\n');
  monitor.write(`mouse_set ${await vi.waitUntil(() => /#(\d+): QEMU HID Tablet/.exec(mice)?.[1], 30_000)}\n`);
  await page.getByText('Capture the pointer', { exact: true }).waitFor({ state: 'detached' });
  await page.getByRole('application').click();
  await eventually(input).toMatch(/abs .*axis x, value 0x(3f|40)..\n/);
  expect(await holds(page)).toEqual({ ...FREE, keyboard: true });

  monitor.write('stop\n');
  await sees(page, 'The guest is paused.');
  monitor.write('cont\n');
  await sees(page, 'Guest running');

  await page.keyboard.type('q');
  await sees(page, 'The guest powered off.');
  expect([(await run.ended).status, await enabledIn(page, 'body')]).toEqual([0, []]);
  await goTo(page, 'Board');
  await goTo(page, 'Screen');
  expect(await litPixels(page)).toBeGreaterThan(1000);
  await photograph(page, 'powered-off');
});

test('the page says that QEMU was killed, and has its last picture from behind another tab', async () => {
  const { page, kill } = await echoGuest([]);
  await eventually(() => litPixels(page)).toBeGreaterThan(1000);
  await goTo(page, 'Frames');
  kill('SIGKILL');
  await sees(page, 'QEMU was killed by SIGKILL.');
  await goTo(page, 'Screen');
  await eventually(() => litPixels(page)).toBeGreaterThan(1000);
});

test('the button saves a machine with two cards, and the same page shows it resumed', async () => {
  const { run, again, page, kill } = await echoGuest([
    '--next-card',
    '--board',
    'netelligent-10',
    '--netdev',
    'none',
  ]);
  await page.getByLabel('Card').selectOption({ index: 1 });
  await press(page, 'Save the machine');
  await sees(page, 'The machine was saved to');
  const [, file] = /saved to (\S+)\. /.exec(await page.locator('.notices').innerText());
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await press(page, 'Copy');
  await eventually(() => page.evaluate(() => navigator.clipboard.readText())).toMatch(
    / run .*--resume \S*\.machine/,
  );
  expect(await page.locator('.bad:visible').count()).toBe(0);
  await photograph(page, 'saved');
  expect((await run.ended).status).toBe(0);

  const resumed = again('--resume', file, '--inspect', new URL(page.url()).port);
  await sees(page, 'Ctrl+Alt+G');
  // The button comes back once the guest runs.
  await eventually(() => enabledIn(page, 'aside')).toContain('Save the machine');
  await page.keyboard.type('on');
  await eventually(() => resumed.output.stdout).toBe('on');
  await goTo(page, 'Board');
  await sees(page, /Netelligent 10 /);
  // QEMU then ends with status 0, as it does when the guest powers off.
  kill('SIGTERM');
  await sees(page, 'QEMU was killed by a signal.');
});

test('the page changes a floppy under a running guest, and works its power', async () => {
  const images = scratchPath();
  for (const number of '12') {
    const disk = readFileSync(notepadDisk('floppy', 1440 << 10));
    disk.write(number, 512);
    writeFileSync(`${images}/disk${number}.img`, disk);
  }
  const upload = notepadDisk('mine.img', 1440 << 10);
  symlinkSync(upload, `${images}/link.img`);
  copyFileSync(upload, `${images}/notes.txt`);
  const qemu = [
    '-m',
    '16',
    '-S',
    '-serial',
    'stdio',
    '-drive',
    `if=floppy,format=raw,file=${images}/disk1.img`,
  ];
  const run = start(cli('run', '--netdev', 'none', '--images', images, '--', ...qemu), {
    cwd: scratchPath(),
    stdio: 'pipe',
  });
  const page = await openPage(await addressOf(run));
  const floppy = page.getByRole('group', { name: 'floppy0' });
  // A BIOS answers the first read after a change with "media changed".
  const reads = (mark: string) =>
    eventually(() => (run.child.stdin.write('?'), run.output.stdout.slice(-2))).toBe(`>${mark}`);

  await sees(page, 'The guest is paused.');
  expect(await page.getByRole('button', { name: 'Inject' }).count()).toBe(0);
  await press(page, 'Continue');
  await reads('1');
  expect(await floppy.getByRole('option').allTextContents()).toEqual(['disk1.img', 'disk2.img']);
  await floppy.getByLabel('Image').selectOption('disk2.img');
  await floppy.getByRole('button', { name: 'Insert' }).click();
  await reads('2');
  await photograph(page, 'drives');
  await photograph(page, 'drives', 360);

  for (const name of [upload, '../mine.img', 'link.img', 'notes.txt']) {
    const body = JSON.stringify(['insert', 'floppy0', name]);
    expect(await (await fetch(new URL('control', page.url()), { method: 'POST', body })).text()).toContain(
      'no such image',
    );
  }
  await floppy.getByLabel('Upload…').setInputFiles(upload);
  await sees(page, 'mine.img (read-only)');
  await reads('0');
  await press(page, 'Save the machine');
  await sees(page, 'Not saved: floppy0 holds an upload, which ends with this run; eject it first');
  expect(JSON.stringify((await lookAt(page.url())).machine)).not.toContain('/');
  await floppy.getByRole('button', { name: 'Eject' }).click();
  await floppy.getByText('empty').waitFor();

  await press(page, 'Pause the guest');
  await sees(page, 'Guest paused');
  await press(page, 'Power off');
  await press(page, 'Yes, power off');
  await sees(page, 'The machine was powered off.');
  expect([(await run.ended).status, await page.locator('.bad:visible').count()]).toEqual([0, 0]);
});

test('pasted text is typed, a guest that is off is shown so and can be reset, and a refused save names its disk', async () => {
  const vmdk = scratchPath('old.vmdk');
  writeFileSync(`${vmdk}.flat`, Buffer.alloc(1 << 20));
  writeFileSync(
    vmdk,
    `# Disk DescriptorFile\nversion=1\nCID=1\nparentCID=ffffffff\ncreateType="monolithicFlat"\nRW 2048 FLAT "old.vmdk.flat" 0\n`,
  );
  const { page, echoed } = await echoGuest(
    [],
    ['-no-shutdown', '-drive', `file=${vmdk},format=vmdk,index=1`],
  );
  const paste = async (text: string) => {
    await page.getByLabel('Text to type').fill(text);
    await press(page, 'Type it as keys');
  };
  await paste('aé');
  await sees(page, 'a US keyboard has no key for "é"');
  await press(page, 'Save the machine');
  await sees(page, /^Not saved: "old.vmdk" in ide0-hd1 is a vmdk disk.*convert that disk/);
  await paste('A:\\>x\nq');
  await echoed('!A:\\>x\r');
  await sees(page, 'The guest is off.');
  await photograph(page, 'off');
  await press(page, 'Save the machine');
  await sees(page, 'reset it first');
  await press(page, 'Reset');
  await echoed('!A:\\>x\r!');
  await sees(page, 'Guest running');
});

test('leaving the demo by Ctrl-] is a normal end', async () => {
  const demo = start(['script', '-qec', cli('demo', '--inspect', '0').join(' '), '/dev/null'], {
    stdio: 'pipe',
  });
  const url = await addressOf(demo);
  await vi.waitUntil(() => demo.output.stdout.includes('guest# ') || demo.child.exitCode !== null, 200_000);
  const page = await openPage(url);
  await sees(page, 'QEMU attached');
  demo.child.stdin.write('\x1d');
  await sees(page, 'The thunderlan command has finished.');
  expect([(await demo.ended).status, await page.locator('header .bad, .notices .bad').count()]).toEqual([
    0, 0,
  ]);
});
