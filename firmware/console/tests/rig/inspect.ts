// Checks what is on the screen now, and takes pictures of it if CONSOLE_PICTURES names a folder.

import assert from "node:assert/strict";
import { join } from "node:path";
import axe from "axe-core";
import type { Page } from "playwright-core";
import { SIZES, type Console } from "./browser";

const GLOVE_PX = 48;

/** Runs in the page. */
function misfits(least: number): string[] {
  const layer = [...document.querySelectorAll("dialog[open]")].pop() ?? document.body;
  const small = [...layer.querySelectorAll("button, a, input, textarea")].filter((control) => {
    const { width, height } = (control.closest("label") ?? control).getBoundingClientRect();
    return width > 0 && Math.min(width, height) < least - 0.5;
  });
  const isTooWide = document.documentElement.scrollWidth > innerWidth || layer.scrollWidth > layer.clientWidth;
  return [...small.map((it) => `too small: ${it.ariaLabel ?? it.textContent}`), ...(isTooWide ? ["too wide"] : [])];
}

async function violations(page: Page, rules?: string[]): Promise<string[]> {
  if (await page.evaluate(() => !("axe" in window))) await page.evaluate(axe.source);
  return page.evaluate(async (runOnly) => {
    const inPage = Reflect.get(window, "axe") as typeof axe;
    const { violations } = await inPage.run({ resultTypes: ["violations"], ...(runOnly && { runOnly }) });
    return violations.flatMap(({ id, nodes }) =>
      nodes.map((node) => `${id}: ${node.html} ${node.failureSummary ?? ""}`),
    );
  }, rules);
}

const nextFrame = (page: Page) =>
  page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));

export async function photograph(
  { page }: Console,
  name: string,
  sizes: readonly (keyof typeof SIZES)[] = ["phone", "desk", "tablet"],
) {
  const folder = process.env.CONSOLE_PICTURES;
  if (folder === undefined) return;
  for (const size of sizes) {
    await page.setViewportSize(SIZES[size]);
    await nextFrame(page);
    await nextFrame(page);
    await page.screenshot({ path: join(folder, `${name}-${size}.png`) });
  }
}

/** Roles, names and contrast by axe-core, by day and by night, and room for a gloved finger on a phone. */
export async function inspect(console: Console, name: string) {
  const { page } = console;
  const setTheme = (theme: string) => page.evaluate((it) => (document.documentElement.dataset.theme = it), theme);
  await photograph(console, name);
  const faults = await violations(page);
  await setTheme("night");
  faults.push(...(await violations(page, ["color-contrast"])));
  await setTheme("day");
  for (const size of [SIZES.phone, SIZES.tablet]) {
    await page.setViewportSize(size);
    await nextFrame(page);
    faults.push(...(await page.evaluate(misfits, GLOVE_PX)));
  }
  if (process.env.CONSOLE_PICTURES === undefined) assert.deepEqual(faults, [], name);
  else console.faults.push(...faults.map((fault) => `${name}: ${fault}`));
}
