// Signing in, hearing, talking, calls, and a gateway that goes away.

import assert from "node:assert/strict";
import { MICROPHONE_PITCH, type Console } from "../rig/browser";
import { idOf, type Gateway } from "../rig/gateway";
import { inspect, photograph } from "../rig/inspect";
import type { Radio } from "../rig/radio";
import { ready, signOn, SITE, type Story } from "./site";

async function hearsAndIsHeard(chief: Console, radio: Radio, pitch: number) {
  await radio.talk("fireground", pitch);
  await chief.shows("Attack 1", chief.panel("Talkgroups"));
  await chief.plays(pitch);
  await radio.release();
  await radio.sees(/^Idle/);

  await chief.page.keyboard.down("Space");
  await chief.shows("Talk now");
  await radio.sees(/^Taken.*sip:chief@/);
  await radio.hears(MICROPHONE_PITCH);
  await chief.page.keyboard.up("Space");
  await radio.sees(/^Idle/);
}

/** The button is still held when each of these happens. */
async function neverSticks(chief: Console, radio: Radio) {
  for (const mishap of ["blur", "visibilitychange", "touchCancel"] as const) {
    const lift = await chief.holdButton();
    await radio.sees(/^Taken.*sip:chief@/);
    if (mishap === "touchCancel") await lift(mishap);
    else await chief.page.evaluate((it) => (it === "blur" ? window : document).dispatchEvent(new Event(it)), mishap);
    await radio.sees(/^Idle/);
    await chief.shows("Hold to talk");
    if (mishap !== "touchCancel") await lift();
  }
}

async function queues(chief: Console, radio: Radio) {
  await radio.talk("fireground", 500);
  await chief.page.keyboard.down("F2");
  await chief.shows("Queued: number 1");
  await chief.shows("Waiting: Incident Commander");
  await radio.release();
  await chief.shows("Talk now");
  await chief.page.keyboard.up("F2");
  await radio.sees(/^Idle/);
}

async function calls(chief: Console, gateway: Gateway) {
  const [pump, medic] = [await signOn(gateway, "pump"), await signOn(gateway, "medic")];
  await pump.order("call", { to: idOf("chief") });
  await chief.shows("Private call from");
  await inspect(chief, "incoming-call");
  await chief.touch("Answer");
  await chief.shows("to Pump Operator", chief.talkButton);
  await chief.page.keyboard.down("Space");
  await pump.hears(MICROPHONE_PITCH);
  await photograph(chief, "talking");
  await chief.page.keyboard.up("Space");
  await chief.touch("Hang up");
  await pump.sees(/^CallEnded/);

  await chief.touch("Call");
  await chief.tick("Pump Operator");
  await chief.tick("Medic 1");
  await inspect(chief, "call");
  await chief.touch("Call 2 people");
  await chief.shows("Ad hoc call with");
  await medic.sees(/^Connected/);
  await chief.touch("Hang up");
  await chief.shows("to Fireground", chief.talkButton);
}

export const talking: Story = async (gateway, open) => {
  gateway.writeSite(SITE);
  await gateway.start();
  const radio = await signOn(gateway, "attack1");
  const chief = await open();
  await chief.signIn("chief", "wrong");
  await chief.shows(/password is wrong/);
  await inspect(chief, "sign-in");
  await ready(chief);
  await chief.shows("Recording is off on this gateway.");

  await hearsAndIsHeard(chief, radio, 500);
  await neverSticks(chief, radio);
  await queues(chief, radio);
  await calls(chief, gateway);

  // A gateway that hangs closes no socket.
  gateway.signal("SIGSTOP");
  await chief.shows("Gateway lost");
  await gateway.kill();
  await chief.shows("Cannot talk");
  assert.match(await chief.page.title(), /GATEWAY LOST/);
  await inspect(chief, "lost");
  await radio.order("switch-off");
  await gateway.start();
  await chief.shows("Listening to 4 talkgroups");
  await chief.page.getByText("Gateway lost").waitFor({ state: "detached" });
  await gateway.command("hangup", "fireground");
  await hearsAndIsHeard(chief, await signOn(gateway, "attack1"), 1000);

  await gateway.command("disable", "chief");
  await chief.shows("no mayday will show. Use a radio, or sign in again.");
  await chief.plays(330);
  await inspect(chief, "signed-out");
};
