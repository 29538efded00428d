// Times the console in Chromium on a site of 2,000 users, and prints the times as JSON.
// Usage: node SCRIPT PROGRAM FOLDER SAMPLES

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { Console, launch } from "../tests/rig/browser";
import { Gateway, group, PASSWORD, table, user } from "../tests/rig/gateway";
import { SAMPLE_RATE, tone } from "../tests/rig/sound";
import { eventually } from "../tests/rig/wait";
import { Client } from "./client";
import { addProbes } from "./probes";

const FRAME_MS = 20;
const FRAME_SAMPLES = (SAMPLE_RATE * FRAME_MS) / 1000;
const [TONE, SILENCE] = [Int16Array.from(tone(500, 1).slice(0, FRAME_SAMPLES)), new Int16Array(FRAME_SAMPLES)];

const [program = "", folder = "", samples = ""] = process.argv.slice(2);
const numbers = (length: number) => Array.from({ length }, (_, index) => index);

/** Each sample starts at another phase of whatever polls. */
async function sample(measure: () => Promise<number>): Promise<number[]> {
  const times = [];
  for (const number of numbers(Number(samples))) {
    await pause(400 + ((number * 37) % 100));
    times.push(await measure());
  }
  return times;
}

async function pressToScreen({ page }: Console, far: Client): Promise<number> {
  const drawn = await page.evaluateHandle(() => ({ at: window.whenTalkerIsDrawn() }));
  const start = Date.now();
  far.send({ type: "press", group: "fireground" });
  const end = await drawn.evaluate(({ at }) => at);
  far.send({ type: "release" });
  await page.locator(".talkgroup .talker").waitFor({ state: "detached" });
  return end - start;
}

/** Sends a frame every 20 ms. `start` says when the first sample of the next tone would have entered a microphone. */
function speak(far: Client) {
  const voice = { isOn: false, start: 0, isOver: false };
  void (async () => {
    for (let due = performance.now(), wasOn = false; !voice.isOver; due += FRAME_MS) {
      await pause(due - performance.now());
      if (voice.isOn && !wasOn) voice.start = Date.now() - FRAME_MS;
      wasOn = voice.isOn;
      far.sendFrame(voice.isOn ? TONE : SILENCE);
    }
  })();
  return voice;
}

async function toBrowser({ page }: Console, far: Client): Promise<number[]> {
  far.send({ type: "press", group: "fireground" });
  const voice = speak(far);
  await eventually("the far end had the floor", () => far.hasFloor);
  const times = await sample(async () => {
    const played = await page.evaluateHandle(() => ({ at: window.whenSoundIsPlayed() }));
    voice.isOn = true;
    const end = await played.evaluate(({ at }) => at);
    voice.isOn = false;
    return end - voice.start;
  });
  voice.isOver = true;
  far.send({ type: "release" });
  await page.locator(".talkgroup .talker").waitFor({ state: "detached" });
  return times;
}

async function fromBrowser(chief: Console, far: Client): Promise<number[]> {
  await chief.page.keyboard.down("Space");
  await chief.shows("Talk now");
  await pause(1000);
  const times = await sample(async () => {
    const heard = new Promise<number>((resolve) => {
      far.onFrame = (frame) => {
        // A handset would play the start of the frame first.
        const onset = frame.findIndex((it) => Math.abs(it) > 1600);
        if (onset >= 0) resolve(Date.now() + (1000 * onset) / SAMPLE_RATE);
      };
    });
    const start = await chief.page.evaluate(() => window.soundInMicrophone(true));
    const end = await heard;
    await chief.page.evaluate(() => window.soundInMicrophone(false));
    return end - start;
  });
  await chief.page.keyboard.up("Space");
  return times;
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = Date.now();
  await work();
  return Date.now() - start;
}

async function findOne(chief: Console): Promise<number> {
  const [crew, name] = [chief.panel("Crew"), "Unit 1234"];
  await crew.getByRole("searchbox").fill("");
  const time = await timed(async () => {
    await crew.getByRole("searchbox").fill(name);
    await chief.shows(name, crew);
  });
  await crew.getByRole("searchbox").clear();
  await crew.getByRole("searchbox").blur();
  return time;
}

const gateway = new Gateway(program, folder, "127.0.0.1");
const unit = (number: number) => `unit${number}`;
gateway.writeSite([
  table("[floor]", { t2_stop_talking: "1h" }),
  table("[recording]", { groups: ["*"] }),
  ...["chief", "far"].map((name) => user(name, { allow: ["console-dispatch", "console-recordings"] })),
  ...["command", "fireground", "rescue", "water"].map((name) => group(name, ["chief", "far"], { hang_time: "10m" })),
  ...numbers(2000).map((it) => user(unit(it), { name: `Unit ${it}` })),
  ...numbers(200).map((it) =>
    group(
      `sector${it}`,
      numbers(10).map((member) => unit(10 * it + member)),
    ),
  ),
]);
await gateway.start();
const browser = await launch(gateway);
try {
  const ca = readFileSync(join(folder, "state/authority.pem"));
  const far = await Client.signIn({ origin: gateway.origin, ca }, "far", PASSWORD);
  await far.listen(["fireground"]);
  const chief = await Console.open(browser, gateway);
  await chief.page.addInitScript(addProbes);
  await chief.page.reload();
  const usable = await timed(async () => {
    await chief.signIn("chief");
    await chief.shows("Listening to 4 talkgroups");
    await chief.touch(/^fireground/);
  });
  // The first press also starts the call.
  await pressToScreen(chief, far);
  const times = {
    usable: [usable],
    search: await sample(() => findOne(chief)),
    event: await sample(() => pressToScreen(chief, far)),
    to_browser: await toBrowser(chief, far),
    from_browser: await fromBrowser(chief, far),
  };
  console.log(JSON.stringify(times));
} finally {
  await browser.close();
  await gateway.kill();
}
process.exit();
