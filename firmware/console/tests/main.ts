// Plays one story. firmware/talkgate/tests/command/chromium runs it as: node SCRIPT STORY PROGRAM FOLDER HOST

import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { Console, launch } from "./rig/browser";
import { Gateway } from "./rig/gateway";
import { commanding } from "./stories/commanding";
import { crowd } from "./stories/crowd";
import { mayday } from "./stories/mayday";
import type { Story } from "./stories/site";
import { talking } from "./stories/talking";

const STORIES: Partial<Record<string, Story>> = { commanding, crowd, mayday, talking };

const [name = "", program = "", folder = "", host = ""] = process.argv.slice(2);
const gateway = new Gateway(program, folder, host);
const consoles: Console[] = [];
let browser: Browser | undefined;

async function open() {
  browser ??= await launch(gateway);
  const opened = await Console.open(browser, gateway);
  consoles.push(opened);
  return opened;
}

try {
  const story = STORIES[name];
  assert.ok(story, `there is no story ${name}`);
  await story(gateway, open);
  assert.deepEqual(
    consoles.flatMap(({ faults }) => faults),
    [],
  );
} catch (error) {
  process.exitCode = 1;
  console.error(error instanceof Error ? error.stack : error);
  for (const { page, faults } of consoles) console.error(faults, await page.locator("body").ariaSnapshot());
  console.error(gateway.log().split("\n").slice(-15).join("\n"));
} finally {
  await browser?.close();
  await gateway.kill();
  process.exit();
}
