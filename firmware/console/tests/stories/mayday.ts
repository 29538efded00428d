// Two calls for help at once, on a dispatcher's console and on one that may only watch.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { setTimeout as pause } from "node:timers/promises";
import { MICROPHONE_PITCH, type Console } from "../rig/browser";
import { idOf } from "../rig/gateway";
import { inspect, photograph } from "../rig/inspect";
import { eventually } from "../rig/wait";
import { ready, RECORDING, signOn, SITE, type Story } from "./site";

const [SIREN_PITCH, LAST_WORDS_PITCH] = [1760, 800];

async function exports(chief: Console) {
  await chief.go("Recordings");
  await chief.shows("EMERGENCY · Fireground");
  await inspect(chief, "recordings");
  await chief.touch(/^Time/);
  await photograph(chief, "period");
  await chief.touch("Last hour");
  await chief.touch("Hold");
  await chief.page.getByLabel("Name of the incident").fill("Mill fire");
  await chief.touch("Hold");
  await chief.shows("Mill fire is held.");
  await chief.touch("Hold");
  await chief.shows("Mill fire", chief.dialog.locator(".item"));
  await photograph(chief, "hold");
  await chief.touch("Cancel");
  await chief.touch("Export");
  await photograph(chief, "export");
  const [download] = await Promise.all([chief.page.waitForEvent("download"), chief.touch("Export")]);
  assert.match(download.suggestedFilename(), /\.tar\.gz$/);
  assert.match(execFileSync("tar", ["-tzf", await download.path()], { encoding: "utf8" }), /\.wav$/m);
}

export const mayday: Story = async (gateway, open) => {
  gateway.writeSite([...SITE, RECORDING]);
  await gateway.start();
  const [attack, medic] = [await signOn(gateway, "attack1"), await signOn(gateway, "medic")];
  await signOn(gateway, "attack2");
  const chief = await ready(await open());
  await chief.touch(/^Command/);
  await chief.touch("Listen to Fireground");
  await chief.touch("Patch");

  // It comes over a dialog, and from a talkgroup that was turned off.
  await attack.talk("fireground", LAST_WORDS_PITCH, "emergency");
  const takeOver = chief.page.getByRole("alertdialog", { name: "Mayday: Attack 1" });
  await chief.shows(/51\.50\d+°N 0\.12\d+°W/, takeOver);
  await chief.plays(LAST_WORDS_PITCH);
  await chief.page.keyboard.press("Escape");
  await chief.page.keyboard.press("Escape");
  await attack.release();
  await attack.sees(/^Idle/);
  await chief.plays(SIREN_PITCH);

  await chief.page.keyboard.down("Space");
  await attack.hears(MICROPHONE_PITCH);
  await chief.page.keyboard.up("Space");

  const lastWords = takeOver.getByRole("button", { name: /^Replay Attack 1/ }).first();
  await chief.hasPlayed(LAST_WORDS_PITCH);
  await eventually("the last words were replayed", async () => {
    if ((await lastWords.getAttribute("aria-pressed")) === "false") await lastWords.click();
    return chief.hasPlayed(LAST_WORDS_PITCH);
  });

  await medic.order("alert", { to: idOf("rescue") });
  await chief.shows("Medic 1", takeOver);
  await inspect(chief, "mayday");

  const watcher = await open();
  await watcher.signIn("watcher");
  await watcher.shows("You cannot acknowledge.");
  await watcher.shows("takes the right console-recordings", watcher.dialog);
  await photograph(watcher, "mayday-watching");
  await watcher.touch("Silence on this screen");
  const second = ({ page }: Console) => page.getByRole("alertdialog", { name: "Mayday: Medic 1" });
  await second(watcher).waitFor();
  await watcher.touch("Silence on this screen");
  await watcher.hasNoDialog();

  await chief.touch("Acknowledge");
  await second(chief).waitFor();
  // The button goes from under the finger with the take-over, and must still let go.
  const lift = await chief.holdButton();
  await medic.sees(/^Taken.*sip:chief@/);
  await chief.page.getByRole("button", { name: "Acknowledge", exact: true, disabled: false }).press("Enter");
  await chief.hasNoDialog();
  await lift();
  await medic.sees(/^Idle/);
  await chief.shows("Hold to talk");
  await watcher.shows("acknowledged by Incident Commander");
  await watcher.shows("Listen only");
  await photograph(watcher, "watching");

  // What the watcher has silenced takes over again when its user calls anew.
  await eventually("the gateway took an alert as a new one", async () => {
    await medic.order("alert", { to: idOf("rescue") });
    await pause(1000);
    return second(chief).isVisible();
  });
  await second(watcher).waitFor();
  await watcher.page.close();
  await chief.touch("Acknowledge");
  await chief.hasNoDialog();

  await chief.touch("Open the mayday");
  await photograph(chief, "mayday-acknowledged");
  await chief.touch("All-clear");
  await chief.touch("Give the all-clear");
  await chief.shows("MAYDAY Medic 1");
  assert.doesNotMatch(await gateway.command("alerts"), /Attack 1/);
  await exports(chief);
  await eventually("the record named the officer", async () =>
    (await gateway.command("log")).split("\n").some((line) => line.includes("acknowledge") && line.includes("chief")),
  );
};
