import { once } from 'node:events';
import { appendFileSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Page } from 'playwright-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { CardOptions } from '../../src/server/adapter/settings.ts';
import {
  addressOf,
  brokenWords,
  column,
  enabledIn,
  eventually,
  goTo,
  openPage,
  photograph,
  press,
  sees,
} from '../support/browser.ts';
import { cli, start, succeed } from '../support/commands.ts';
import { REQ_INT, RX_EOF, TX_EOF } from '../support/driver.ts';
import { echoRequest, frame } from '../support/frames.ts';
import { scratchPath, serve } from '../support/served.ts';
import { lookAt } from '../support/tab.ts';

// Only the built server has the page's script beside it.
const { openInspector } = await import(pathToFileURL('dist/src/inspector/open.js').href);

const PING = Buffer.concat([echoRequest('10.0.2.2')], 60);
const RESERVED_BIT = 0x100;

/** A card with a link, and a driver that `send`s through it. */
async function running(options: CardOptions = {}) {
  const card = await serve(options);
  const driver = card.attach().up();
  const send = (count: number, bytes = frame(1000)) => {
    for (; count > 0; count -= 100)
      driver.ack(TX_EOF, driver.transmit(...Array(Math.min(count, 100)).fill(bytes)).length);
  };
  return { ...card, driver, send };
}

async function inspect(cards: { adapter: unknown }[], port = '0') {
  const inspector = await openInspector(port);
  onTestFinished(() => inspector.close());
  const url = inspector.show(...cards.map(({ adapter }) => adapter));
  return { inspector, url, port: new URL(url).port };
}

async function shown(options: CardOptions = {}) {
  const card = await running(options);
  const server = await inspect([card]);
  return { card, ...server, page: await openPage(server.url) };
}

/** The length of each frame in the download, as tshark reads it. */
async function downloaded(page: Page) {
  const [file] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'Download pcapng' }).click(),
  ]);
  const lengths = await succeed(['tshark', '-n', '-r', await file.path(), '-T', 'fields', '-e', 'frame.len']);
  return lengths.trim().split('\n');
}

const rowsInView = (page: Page, which = '') =>
  page.locator(`.log tbody tr${which}`).evaluateAll((rows) =>
    rows
      .filter((row) => {
        const [{ top, bottom }, box] = [row, row.closest('.log')].map((one) => one.getBoundingClientRect());
        return top >= box.top + 20 && bottom <= box.bottom + 1;
      })
      .map((row) => `${row.dataset.id} ${row.textContent}`),
  );

describe('a running card', () => {
  test('a filter searches all that is kept, and says what it had to skip', async () => {
    const { card, page } = await shown();
    card.send(3, PING);
    card.send(200);
    await page.reload();
    for (const [tab, noun] of [
      ['Timeline', 'events'],
      ['Frames', 'frames'],
    ]) {
      await goTo(page, tab);
      await page.getByRole('searchbox').fill('ICMP !reply');
      await sees(page, new RegExp(`^The filter matches 3 of \\d+ ${noun}\\.$`));
    }
    expect(await column(page, 6)).toEqual(['ICMP', 'ICMP', 'ICMP']);
    card.send(299);
    await sees(page, 'matches 1 of 500 frames. Skipped: 2 earlier frames');
  });

  test('a download holds the rows on the screen, however the card has moved on', async () => {
    const { card, page, inspector } = await shown();
    card.send(2, PING);
    card.send(70, frame(333));
    await press(page, 'Pause');
    await sees(page, /^Paused at/);
    card.send(1000);
    await goTo(page, 'Frames');
    await sees(page, /^72 frames\.$/);
    expect(await downloaded(page)).toEqual(await column(page, 7));

    await goTo(page, 'Board');
    await inspector.close();
    await press(page, 'Resume');
    await goTo(page, 'Frames');
    await sees(page, '500 frames. Skipped: 572 earlier frames');
    await page.getByRole('searchbox').fill('icmp');
    await sees(page, 'matches 0 of 500');
  });

  test('after a restart the page drops all it had of the old card, and a stranger on the port meanwhile learns nothing of use', async () => {
    const { card, page, inspector, port, url } = await shown();
    const { key } = await lookAt(url);
    card.driver.command(RESERVED_BIT);
    card.send(5, PING);
    await press(page, /reserved-bits/);
    await sees(page, 'Only the events around the first reserved-bits');
    await press(page, 'Pause');
    await sees(page, /^Paused at/);
    await inspector.close();
    await sees(page, 'The thunderlan command has finished.');

    const heard = [];
    const stranger = createServer(({ url, rawHeaders }, response) => {
      heard.push(url, ...rawHeaders);
      response.writeHead(503, { Connection: 'close', 'X-Salt': 'chosen' }).end();
    }).listen(Number(port), '127.0.0.1');
    await eventually(() => new Set(heard.join().match(/\/\w{32}\//g)).size).toBe(2);
    await once(stranger.close(), 'close');
    const next = await running({ board: 'netelligent-10' });
    const renewed = await inspect([next], port);
    expect(heard.join()).not.toMatch(new RegExp(`${key}|${new URL(renewed.url).pathname}`));
    expect((await fetch(url)).status).toBe(403);
    next.send(1, frame(77));
    await sees(page, 'tx 77 bytes');
    expect(await page.locator('body').innerText()).not.toMatch(/Paused|reserved-bits|ICMP|finished/);
    await goTo(page, 'Board');
    await sees(page, /Netelligent 10 /);
    await page.reload();
    await press(page, 'Pull the cable');
    await eventually(() => next.control('status').cable.plugged).toBe(false);
  });

  test('seven tabs all load, and their controls answer', async () => {
    const { card, page, url } = await shown();
    const tabs = [page];
    while (tabs.length < 7) await tabs[tabs.push(await page.context().newPage()) - 1].goto(url);
    await press(tabs[6], 'Pull the cable');
    for (const tab of tabs) await sees(tab, 'Plug the cable in');
    expect(card.control('status').cable.plugged).toBe(false);
  });

  test('each of several cards can be reached, and the controls work the one that is named', async () => {
    const cards = [await running(), await running({ board: 'netelligent-10', mac: '02:00:00:00:00:22' })];
    const { url, inspector } = await inspect(cards);
    cards[0].send(60, PING);
    cards[1].send(1, frame(77));
    const page = await openPage(url);
    await press(page, 'Pause');
    await sees(page, /^Paused at/);
    await page.getByLabel('Card').selectOption({ label: 'Card 2 of 2: netelligent-10, 02:00:00:00:00:22' });
    await sees(page, /Netelligent 10 /);
    await page.reload();
    await press(page, 'Pull the cable');
    await eventually(() => cards.map((card) => card.control('status').cable.plugged)).toEqual([true, false]);
    await goTo(page, 'Frames');
    expect(await column(page, 7)).toEqual(['77']);
    await photograph(page, 'cards', 640);

    inspector.end({ by: 'signal' });
    await sees(page, 'ended by Ctrl-C');
    await page.getByLabel('Card').selectOption({ index: 0 });
    await sees(page, /^60 frames\.$/);
    expect(await enabledIn(page, 'aside, header')).toEqual(['Card']);
  });

  test('an injected fault is on the Timeline, and the Board agrees with itself', async () => {
    const { card, page } = await shown();
    card.driver.until(() => card.control('status').link.speed > 0);
    card.driver.setDio(0x44, 1);
    for (const fault of ['loss', 'dead-phy']) {
      await page.getByLabel('Fault').selectOption(fault);
      await press(page, 'Inject');
      await sees(page, `In force: ${fault}`);
    }
    await sees(page, 'Injected faults: dead-phy 1, loss 0.1.');
    const board = await page.locator('main').innerText();
    expect(board).toMatch(/No link[^]*has not turned Link off[^]*DP83840A\s+dead/);
    expect(board).not.toMatch(/link up|negotiated/);
    await photograph(page, 'dead-phy');
    card.control('fault', 'delay', '5');
    await goTo(page, 'Timeline');
    await eventually(() => page.locator('main').innerText()).toMatch(
      /loss 0.1[^]*dead-phy[^]*loss 0.1, delay 5/,
    );
  });

  test('the Board says when the guest leaves an interrupt unanswered', async () => {
    const { card, page } = await shown();
    card.driver.command(REQ_INT);
    await sees(page, 'The guest has not answered an interrupt');
    await goTo(page, 'Timeline');
    await eventually(() => page.locator('main').innerText()).toMatch(/pin up[^]*QEMU is signalled/);
  });

  test('every tab can be read in a narrow window and in large text, with no word broken', async () => {
    const { card, page } = await shown();
    card.adapter.clock.jumpTo(3600e6);
    card.driver.listen(40);
    card.driver.command(RESERVED_BIT);
    card.send(3, PING);
    card.send(1);
    await press(page, 'Pause');
    for (const [width, standard] of [
      [360, 16],
      [1024, 24],
    ]) {
      await page.locator('html').evaluate((root, size) => (root.style.fontSize = `${size}px`), standard);
      for (const tab of ['Board', 'Registers', 'Timeline', 'Frames']) {
        await goTo(page, tab);
        if (tab === 'Frames') await page.getByText('echo request').first().click();
        await photograph(page, tab, width, 'dark');
        expect(await brokenWords(page)).toEqual([]);
      }
    }
    expect(await page.locator('body').evaluate((body) => getComputedStyle(body).fontSize)).toBe('19.5px');
  });

  test('the filter, the choice and the place outlast another tab, a cleared filter and a reload', async () => {
    const { card, page } = await shown();
    card.send(50);
    card.send(1, PING);
    card.send(50);
    for (const [tab, other] of [
      ['Frames', 'Timeline'],
      ['Timeline', 'Frames'],
    ]) {
      const filter = page.getByRole('searchbox');
      const awayAndBack = async () => {
        for (const name of [other, tab]) await goTo(page, name);
        await page.reload();
      };
      await goTo(page, tab);
      await filter.fill('icmp !reply');
      await page.locator('.log tr', { hasText: 'echo request' }).click();
      await awayAndBack();
      expect(await filter.inputValue()).toBe('icmp !reply');
      await filter.fill('');
      await eventually(() => rowsInView(page, '.chosen')).toEqual([expect.stringContaining('echo request')]);
      for (const name of [other, tab]) await goTo(page, name);
      await eventually(() => rowsInView(page, '.chosen')).toHaveLength(1);

      await page.getByRole('region', { name: tab, exact: true }).press('Escape');
      await page.locator('.log').evaluate((box) => box.scrollTo(0, 0));
      await eventually(() => page.url()).toContain(tab === 'Frames' ? 'topFrame=0' : 'topEvent=0');
      await page.locator('.log').evaluate((box) => box.scrollTo(0, 1000));
      await eventually(() => page.url()).toMatch(tab === 'Frames' ? /topFrame=[1-9]/ : /topEvent=[1-9]/);
      const [, second] = await rowsInView(page);
      await awayAndBack();
      await eventually(async () => (await rowsInView(page)).slice(0, 3)).toContain(second);
    }
  });

  test('a finding that is chosen is in view among its events, whatever the filter was', async () => {
    const { card, page } = await shown();
    card.send(50);
    card.driver.command(RESERVED_BIT);
    card.send(50);
    await goTo(page, 'Timeline');
    for (const filter of ['nothing', '!nothing']) {
      await page.getByRole('searchbox').fill(filter);
      await page.locator('.log').evaluate((box) => box.scrollTo(0, 0));
      await press(page, /reserved-bits/);
      await eventually(() => rowsInView(page, '.chosen')).toEqual([expect.stringContaining('reserved-bits')]);
      expect(await column(page, 1)).toHaveLength(81);
    }
  });

  test("a received frame has the capture's number and time, and is followed through its list, interrupt and Ack", async () => {
    const pcap = scratchPath('frames.pcapng');
    const { card, page, inspector } = await shown({ pcap });
    const lists = card.driver.listen(3);
    card.arrive(frame(123));
    card.driver.until(() => card.driver.received(lists[0]));
    await goTo(page, 'Frames');
    const row = page.locator('.log tr', { hasText: /rx.*Ethernet123/ });
    await row.click();
    await sees(page, 'Its list is not acknowledged yet.');
    card.driver.ack(RX_EOF, 1);
    card.send(40);
    const [number, time] = await row.locator('td').allTextContents();

    const story = page.getByRole('list', { name: 'Story' });
    for (const [step, line] of [
      [/completes Rx list 00008000/, /Rx list 00008000 done: .* size 123/],
      [/pin up/, /pin up: Rx EOF/],
      [/Ack Rx EOF/, /HOST_CMD .*Ack Rx EOF x1/],
    ]) {
      await story.getByRole('button', { name: step }).click();
      await eventually(() => rowsInView(page, '.chosen')).toEqual([expect.stringMatching(line)]);
      await page.getByRole('searchbox').fill('in the way');
      await goTo(page, 'Frames');
    }
    await photograph(page, 'story');

    // The stories of other frames outlast the server.
    await inspector.close();
    await page.locator('.log tbody tr').last().click();
    await story.getByText('the card sends it').waitFor();
    await card.adapter.close();
    const fields = ['-T', 'fields', '-e', 'frame.number', '-e', 'frame.time_relative'];
    expect(await succeed(['tshark', '-n', '-r', pcap, '-Y', 'frame.len == 123', ...fields])).toBe(
      `${number}\t${time}000\n`,
    );
  });

  test('a corrupted frame is marked, a fixed partner is explained, and CH_PARM names its 5 V flag', async () => {
    const { card, page } = await shown({ partner: '100full' });
    card.driver.until(() => card.control('status').link.speed > 0);
    await sees(page, 'The partner is fixed at 100full, and does not negotiate.');
    expect(await page.locator('main').innerText()).not.toMatch(/(?<!not )negotiated/);
    card.control('fault', 'corrupt', '1');
    card.send(1, PING);
    await goTo(page, 'Frames');
    await page.locator('tr', { hasText: /tx.*dropped: corrupted.*echo request/ }).waitFor();
    await goTo(page, 'Registers');
    expect(
      await page
        .getByRole('row', { name: /CH_PARM/ })
        .locator('.set')
        .allTextContents(),
    ).toEqual(['5V']);
  });

  test('tables that were out of sight have rows after the server is lost during traffic', async () => {
    const card = await running();
    const { url } = await inspect([card]);
    const page = await openPage(url);
    let hasHadRows = false;
    let isLost = false;
    // As a kill does, this ends the connection with no last update. Each update is far behind the one before.
    await page.routeWebSocket(/tab$/, (tab) => {
      if (isLost) return tab.close();
      tab.connectToServer().onMessage((message) => {
        if (isLost) return;
        const { frames, lines } = JSON.parse(String(message));
        tab.send(message);
        isLost = hasHadRows && frames.length + lines.length === 0;
        hasHadRows ||= frames.length === 500;
        if (isLost) void tab.close();
        else card.send(2000);
      });
    });
    await page.reload();
    await sees(page, 'The thunderlan command was killed');
    await goTo(page, 'Frames');
    await sees(page, /^500 frames\..*Not yet received: [\d,]+ later frames/);
    await goTo(page, 'Timeline');
    await sees(page, /^2,000 events\./);
  });

  test('the Save button names a new file itself, and says why a save failed', async () => {
    const { page, inspector, url } = await shown();
    const paths = [];
    inspector.offerSave((path) => Promise.reject(new Error(paths.push(path) && 'the disk is full')));
    await press(page, 'Save the machine');
    await sees(page, 'Not saved: the disk is full');
    await fetch(`${url}save?path=/tmp/chosen`, { method: 'POST', body: '["/tmp/chosen"]' });
    expect((await fetch(`${url}control`, { method: 'POST', body: '["save","/tmp/chosen"]' })).status).toBe(
      400,
    );
    expect(paths.map((path) => `${dirname(path)} ${basename(path).replace(/\d/g, '0')}`)).toEqual(
      Array(2).fill(`${process.cwd()} thunderlan-0000-00-00-000000.machine`),
    );
  });

  test('a server that is killed is told from one that is suspended', async () => {
    const server = start(cli('serve', '--socket', scratchPath('card'), '--netdev', 'none', '--inspect', '0'));
    const page = await openPage(await addressOf(server));
    await page.clock.install();
    await page.reload();
    await sees(page, 'Waiting for QEMU');
    server.child.kill('SIGSTOP');
    await eventually(() =>
      page.clock.runFor(6000).then(() => page.locator('.notices').innerText()),
    ).toContain('suspended');
    server.child.kill('SIGKILL');
    await sees(page, 'The thunderlan command was killed');
    expect(await enabledIn(page, 'aside, header')).toEqual([]);
  });
});

describe('a recording', () => {
  const SAMPLE = 'test/samples/v2.trace';
  const view = async (...args: string[]) => openPage(await addressOf(start(cli('trace', 'view', ...args))));
  const clock = (page: Page) => page.getByLabel('Time in seconds');
  const settled = (page: Page) => page.locator('main[aria-busy=false]').waitFor();
  const seek = async (page: Page, time: string) => {
    await clock(page).fill(time);
    await clock(page).press('Enter');
    await settled(page);
  };

  test('nothing is shown from after the chosen time', async () => {
    const page = await view(SAMPLE, '--to', '1.6855');
    await sees(page, 'crc-error');
    expect(await page.getByText('unplugged').count()).toBe(0);
    await goTo(page, 'Frames');
    expect(await column(page, 7)).toEqual(['42', '60', '70', '80']);
    await page.getByRole('searchbox').fill('tx');
    expect(await downloaded(page)).toEqual(['42', '60']);
    await press(page, /unpadded-frame/);
    await eventually(async () => (await column(page, 1)).at(-1)).toBe('1.685350');

    await seek(page, '99');
    await goTo(page, 'Board');
    expect(await page.locator('main').innerText()).toMatch(/unplugged\s+1/);
    await goTo(page, 'Frames');
    await page.getByRole('searchbox').fill('');
    await page.getByText('dropped: unplugged').click();
    await sees(page, 'Frame 5, 90 bytes');
    await seek(page, '1,662');
    expect(await page.locator('main').innerText()).toMatch(/0 frames[^]*Nothing to show\.$/);
    await sees(page, 'unpadded-frame comes later, at 1.662182 s');
  });

  test('the slider tells its time while dragged, takes every key, and belongs to one tab', async () => {
    const page = await view(SAMPLE);
    const slider = page.getByRole('slider');
    await slider.press('Home');
    for (let i = 0; i < 10; i++) await page.keyboard.press('ArrowRight');
    await settled(page);
    const tenSteps = ((10 * Number(await slider.getAttribute('step'))) / 1e6).toFixed(6);
    expect(await clock(page).inputValue()).toBe(tenSteps);

    const second = await page.context().newPage();
    await second.goto(page.url().split('#')[0]);
    expect(await clock(second).inputValue()).toBe('1.686059');
    const { x, y, width, height } = await second.getByRole('slider').boundingBox();
    await second.mouse.move(x + width - 8, y + height / 2);
    await second.mouse.down();
    await second.mouse.move(x + width / 2, y + height / 2, { steps: 3 });
    expect(Number(await clock(second).inputValue())).toBeCloseTo(0.843, 1);
    await second.mouse.up();
    await seek(second, 'soon');
    await sees(second, '"soon" is no time');
    await page.reload();
    expect(await clock(page).inputValue()).toBe(tenSteps);
  });

  test('one from an earlier model opens, and a finding that is still to come leads to its time', async () => {
    const page = await view('test/samples/v1.trace');
    await sees(page, 'Halted by adapter check 4');
    await page.getByRole('slider').press('Home');
    await sees(page, 'Not started since the last reset');
    await page.getByRole('button', { name: /unpadded-frame/ }).press('Enter');
    expect(await page.locator('tr.chosen').innerText()).toContain('its frame has 42 bytes');
    expect(await page.locator('main').innerText()).toMatch(/GO Tx0[^]*unpadded-frame[^]*ARP who has/);
    await photograph(page, 'finding');
    await photograph(page, 'finding', 640);
  });

  test('one that begins at a resume begins at that time, with no traffic from before it', async () => {
    const old = await running();
    old.adapter.clock.jumpTo(3600e6);
    old.send(50);
    old.adapter.pause();
    const trace = scratchPath('resumed.trace');
    const { adapter, control } = await serve({ trace });
    adapter.pause();
    adapter.restore(old.adapter.save());
    adapter.unpause();
    adapter.clock.jumpTo(adapter.clock.now() + 2e6);
    control('fault', 'loss', '0.5');
    await adapter.close();

    const page = await view(trace);
    await sees(page, 'Injected faults: loss 0.5.');
    const { samples } = await lookAt(page.url());
    expect([samples.length > 0, samples.filter(([time, sent]) => time < 3600 || sent > 0)]).toEqual([
      true,
      [],
    ]);
    await seek(page, '0');
    expect(await clock(page).inputValue()).toMatch(/^36\d\d\./);
    expect(await page.locator('main').innerText()).not.toContain('loss');
    await goTo(page, 'Timeline');
    await sees(page, 'restored from a saved machine');
  });

  test('a step that the Timeline no longer has takes the time back to it', async () => {
    const trace = scratchPath('long.trace');
    const card = await running({ trace });
    card.send(1, PING);
    for (let i = 0; i < 2100; i++) card.driver.in(4, 4);
    await card.adapter.close();
    const page = await view(trace);
    await goTo(page, 'Frames');
    await page.getByText('echo request').click();
    await press(page, /the card sends it/);
    await eventually(() => rowsInView(page, '.chosen')).toEqual([expect.stringContaining('echo request')]);
  });

  test('one that comes through a pipe is shown at its end only', async () => {
    const pipe = scratchPath('pipe');
    await succeed(['mkfifo', pipe]);
    start(['cp', SAMPLE, pipe]);
    const page = await view(pipe);
    await sees(page, 'is a pipe, so only its end can be shown');
    expect([await clock(page).inputValue(), await enabledIn(page, 'aside')]).toEqual(['1.686059', []]);
  });

  test('a file that is cut short, grows, is replaced or is removed is said to be, and nothing is mixed', async () => {
    const path = scratchPath('card.trace');
    const bytes = readFileSync(SAMPLE);
    writeFileSync(path, bytes.subarray(0, -3));
    const page = await view(path);
    await sees(page, 'The file is cut short');
    appendFileSync(path, bytes.subarray(-3));
    await sees(page, 'card.trace has grown');
    await press(page, 'Open it again');
    await eventually(() => page.locator('.notices').innerText()).toBe('');

    await seek(page, '1.669');
    copyFileSync('test/samples/v1.trace', path);
    await sees(page, 'card.trace has been replaced');
    await sees(page, 'faithful mode');
    expect([await clock(page).inputValue(), await enabledIn(page, 'aside')]).toEqual(['1.669000', []]);
    await press(page, 'Open it again');
    await sees(page, 'fast mode');
    rmSync(path);
    await sees(page, 'card.trace has been removed');
  });
});
