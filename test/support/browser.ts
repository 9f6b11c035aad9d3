import { chromium, type Browser, type Page } from 'playwright-core';
import { afterAll, expect, onTestFinished, vi } from 'vitest';
import { findProgram } from '../../src/host/spawn.ts';

/** Keeps the browser's own look-ups and updates off the network. */
const OFFLINE = [
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  '--no-proxy-server',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
];
const PATIENCE_MS = 50_000;

let launched: Promise<Browser>;
afterAll(async () => (await launched)?.close());

/** Opens the page in a window of the one browser. The test fails if the page throws, or asks another site for anything. */
export async function openPage(url: string) {
  const browser = await (launched ??= chromium.launch({
    executablePath: findProgram('chromium'),
    args: OFFLINE,
  }));
  const context = await browser.newContext({ viewport: { width: 1280, height: 800 } });
  const problems: string[] = [];
  context.setDefaultTimeout(PATIENCE_MS);
  context.on('weberror', (error) => problems.push(error.error().message));
  context.on(
    'request',
    (request) => request.url().startsWith(`${new URL(url).origin}/`) || problems.push(request.url()),
  );
  context.on('dialog', (dialog) => problems.push(dialog.message()));
  onTestFinished(async () => {
    await context.close();
    expect(problems).toEqual([]);
  });
  const page = await context.newPage();
  await page.goto(url);
  return page;
}

/** Waits for a command that was started to print the page's address. */
export async function addressOf({ output, child }) {
  const address = () => /Inspector: (\S+)\s/.exec(output.stdout + output.stderr)?.[1];
  await vi.waitUntil(() => address() || child.exitCode !== null, PATIENCE_MS);
  return address() ?? expect.unreachable(output.stderr);
}

export const sees = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
export const goTo = (page: Page, name: string) => page.getByRole('tab', { name }).click();
export const press = (page: Page, name: string | RegExp) => page.getByRole('button', { name }).click();
export const eventually = (look: () => unknown) => expect.poll(look, { timeout: PATIENCE_MS });

/** One column of the Frames or Timeline table, counted from 1. */
export const column = (page: Page, number: number) =>
  page.locator(`.log td:nth-child(${number})`).allTextContents();

/** The labels of the controls that can be used there. */
export const enabledIn = (page: Page, where: string) =>
  page
    .locator(`:is(${where}) :is(button, select, input, textarea):enabled:not(.finding, [role=tab])`)
    .evaluateAll((all) => all.map((one) => one.ariaLabel ?? one.textContent));

/** Checks that nothing is cut off or lies outside a window of that width, and leaves a picture in test-results/inspector. */
export async function photograph(
  page: Page,
  name: string,
  width = 1280,
  colorScheme: 'light' | 'dark' = 'light',
) {
  await page.emulateMedia({ colorScheme });
  await page.setViewportSize({ width, height: 800 });
  const cutOff = () =>
    page.locator('html, header, main, aside, .card, td, dd, p, button, a, select, input').evaluateAll((all) =>
      all
        .filter((one) => one.checkVisibility())
        .filter(
          (one) => one.scrollWidth > one.clientWidth + 1 || one.getBoundingClientRect().right > innerWidth,
        )
        .map((one) => one.outerHTML.slice(0, 100)),
    );
  await expect.poll(cutOff, { timeout: 10_000 }).toEqual([]);
  await page.screenshot({ path: `test-results/inspector/${name}-${width}.png`, fullPage: true });
  const background = await page.locator('body').evaluate((body) => getComputedStyle(body).backgroundColor);
  expect(parseInt(background.slice(4)) < 128).toBe(colorScheme === 'dark');
}

/** The numbers and words that run over the end of a line. */
export const brokenWords = (page: Page) =>
  page.evaluate(() => {
    const broken = [];
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    for (let node; (node = texts.nextNode());) {
      for (const { 0: word, index } of node.data.matchAll(/\w+([.:,]\w+)*/g)) {
        const range = new Range();
        range.setStart(node, index);
        range.setEnd(node, index + word.length);
        if (new Set([...range.getClientRects()].map(({ top }) => top)).size > 1) broken.push(word);
      }
    }
    return broken;
  });
