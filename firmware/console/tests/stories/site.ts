// The site on which the stories play.

import type { Console } from "../rig/browser";
import { group, table, user, type Gateway } from "../rig/gateway";
import { Radio } from "../rig/radio";

export type Story = (gateway: Gateway, open: () => Promise<Console>) => Promise<void>;

export const PLACE = [51.5007, -0.1246] as const;

const CREW = {
  attack1: { name: "Attack 1", groups: ["fireground"], place: [3, -2] },
  attack2: { name: "Attack 2", groups: ["fireground"], place: [4, 3] },
  search1: { name: "Search 1", groups: ["fireground", "rescue"], place: [1, 7] },
  pump: { name: "Pump Operator", groups: ["water"], place: [-4, -6] },
  safety: { name: "Safety Officer", groups: ["command", "fireground"], place: [-3, 4] },
  medic: { name: "Medic 1", groups: ["rescue"], place: [-6, 9] },
};

const OFFICERS = { chief: "Incident Commander", watcher: "Liaison Officer" };
const GROUPS = { command: "Command", fireground: "Fireground", rescue: "Rescue", water: "Water Supply" };

function membersOf(id: string): string[] {
  const crew = Object.entries(CREW).filter(([, { groups }]) => groups.includes(id));
  return [...Object.keys(OFFICERS), ...crew.map(([name]) => name)];
}

export const SITE = [
  user("chief", { name: OFFICERS.chief, priority: 200, allow: ["console-dispatch", "console-recordings"] }),
  user("watcher", { name: OFFICERS.watcher, allow: ["console-watch"] }),
  ...Object.entries(CREW).map(([id, { name }]) => user(id, { name })),
  // A call that ended by itself would race with the next press.
  ...Object.entries(GROUPS).map(([id, name]) => group(id, membersOf(id), { name, hang_time: "10m" })),
  table("[[area]]", { id: "collapse-zone", shape: `circle ${PLACE[0] + 0.0004},${PLACE[1]} 28` }),
];

export const RECORDING = table("[recording]", { groups: ["*"] });

/** Signs a member of the crew on, and reports where they are. */
export async function signOn(gateway: Gateway, name: keyof typeof CREW): Promise<Radio> {
  const {
    groups,
    place: [north = 0, east = 0],
  } = CREW[name];
  const radio = await Radio.signOn(gateway, name, groups);
  await radio.order("position", { latitude: PLACE[0] + north / 1e4, longitude: PLACE[1] + east / 1e4 });
  return radio;
}

/** A console that is signed in and hears its talkgroups, with Fireground selected. */
export async function ready(console: Console, name = "chief"): Promise<Console> {
  await console.signIn(name);
  await console.shows("Listening to 4 talkgroups");
  await console.touch(/^Fireground/);
  return console;
}
