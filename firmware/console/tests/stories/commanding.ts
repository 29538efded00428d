// What an officer does besides talking.

import assert from "node:assert/strict";
import type { Console } from "../rig/browser";
import { idOf, table, type Gateway } from "../rig/gateway";
import { inspect, photograph } from "../rig/inspect";
import type { Radio } from "../rig/radio";
import { eventually } from "../rig/wait";
import { ready, RECORDING, signOn, SITE, type Story } from "./site";

async function messages(chief: Console, attack: Radio) {
  await attack.order("message", { to: idOf("fireground"), text: "Fire is through the roof on side C" });
  await chief.go("Messages 1 new");
  await chief.shows("Fire is through the roof on side C");
  await chief.page.getByRole("textbox", { name: "Message" }).pressSequentially("Go to side A");
  await chief.touch("Send");
  await eventually("the radio had the message", async () =>
    (await attack.order<string[]>("messages")).includes("Go to side A"),
  );
  await chief.shows("Go to side A", chief.panel("Messages"));
  await inspect(chief, "messages");
  await chief.touch(/received/);
  await chief.shows("Attack 1", chief.dialog);
  await photograph(chief, "receipts");
  await chief.touch("Close");
}

async function rollCall(chief: Console, attack: Radio) {
  await chief.go("Roll call");
  await chief.touch("Start");
  await chief.touch(/^Fireground/);
  await chief.tick("Ask by message only");
  await photograph(chief, "roll-call-start");
  await chief.touch("Start the roll call");
  await chief.shows("MISSING", chief.page.getByRole("button", { name: /^Attack 1/ }));
  await attack.talk("fireground", 500);
  await chief.shows("Answered by press", chief.page.getByRole("button", { name: /^Attack 1/ }));
  await attack.release();
  await inspect(chief, "roll-call");
  await chief.touch("End");
  await chief.shows(/STILL MISSING:.*Attack 2/);
  await chief.touch("End the roll call");
  await chief.shows("The roll call has ended.");
}

async function patches(chief: Console, gateway: Gateway) {
  await chief.touch("Patch");
  await chief.tick("Command");
  await chief.tick("Rescue");
  await chief.shows(/This affects 3 people: .*Medic 1/);
  await photograph(chief, "patch");
  await chief.touch("Patch");
  await chief.shows("Patched with Command");
  assert.match(await gateway.command("patch"), /rescue/);
  await chief.touch("More for Rescue");
  await inspect(chief, "talkgroup");
  await chief.touch("Unpatch");
  await chief.shows("will no longer hear each other");
  await chief.touch("Unpatch");
  await chief.shows("are apart again");
  assert.doesNotMatch(await gateway.command("patch"), /rescue/);
}

async function stuckAndLost(chief: Console, attack: Radio) {
  await chief.touch(/^Attack 1/, chief.panel("Crew"));
  await chief.touch("Cut off");
  await chief.touch("Cut off");
  await attack.sees(/^Revoked/);
  await attack.release();

  await chief.touch(/^Attack 2/, chief.panel("Crew"));
  await chief.touch("Shut out");
  await inspect(chief, "shut-out");
  await chief.touch("Shut out");
  await chief.shows("Attack 2 is shut out.");
  await chief.touch("Attack 2 Shut out");
  await chief.shows(/disabled/, chief.dialog);
  await inspect(chief, "person");
  await chief.touch("Close");
}

export const commanding: Story = async (gateway, open) => {
  // Nothing listens at the peer's port.
  const peer = table("[[peer]]", { domain: "county.example", address: `${gateway.host}:15051` });
  gateway.writeSite([...SITE, RECORDING, peer]);
  await gateway.start();
  const [attack, second, pump] = [
    await signOn(gateway, "attack1"),
    await signOn(gateway, "attack2"),
    await signOn(gateway, "pump"),
  ];
  for (const name of ["search1", "safety", "medic"] as const) await signOn(gateway, name);
  const chief = await ready(await open());

  // It plays for twelve seconds, while the story goes on.
  await chief.touch("More for Water Supply");
  await chief.touch("Evacuate");
  await chief.shows("This affects 1 person: Pump Operator.");
  await inspect(chief, "evacuate");
  await chief.touch("Sound the tone");
  await pump.sees(/^Taken.*announcement/);
  await messages(chief, attack);
  await rollCall(chief, attack);
  await chief.go("Map");
  await chief.shows("No map tiles");
  await inspect(chief, "map");
  await chief.go("Live");
  await patches(chief, gateway);
  await chief.shows("Evacuation tone played on Water Supply, but 1 had no radio on");
  await chief.touch("Details");
  await chief.shows(/Water Supply: reached/);
  await photograph(chief, "evacuated");
  await chief.touch("Close");
  await chief.touch("Dismiss");

  await attack.talk("fireground", 500);
  await second.press("fireground");
  await chief.shows("Waiting: Attack 2");
  await chief.shows("Agency link");
  await inspect(chief, "live");
  await chief.touch("Night theme");
  await photograph(chief, "night");
  await chief.touch("Day theme");
  await second.release();
  await stuckAndLost(chief, attack);

  await chief.touch(/settings$/);
  await chief.shows("Kept awake");
  await photograph(chief, "settings");
  await chief.touch("Sign out");
  await chief.touch("Sign out");
  await chief.page.getByLabel("Password").waitFor();
};
