// Two thousand users, of whom one has a hostile name, and each kind of map.

import assert from "node:assert/strict";
import { join } from "node:path";
import type { Console } from "../rig/browser";
import { group, idOf, user, type Gateway } from "../rig/gateway";
import { photograph } from "../rig/inspect";
import { Radio } from "../rig/radio";
import { VECTOR_TILE, writeMbtiles, writePmtiles } from "../rig/tiles";
import { eventually } from "../rig/wait";
import { PLACE, SITE, type Story } from "./site";

const MARKUP = '<img src="//elsewhere.example/x" onerror="document.title=1"><b id="planted">';

const numbers = (length: number) => Array.from({ length }, (_, index) => index + 1);

const CROWD = [
  ...SITE,
  ...numbers(2000).map((it) => user(`unit${it}`, { name: `Unit ${it}` })),
  ...numbers(300).map((it) => group(`sector${it}`, [`unit${it}`], { name: `Sector ${it}` })),
  user("hostile", { name: `שלום ${MARKUP}` }),
  group("trap", ["hostile", "chief", "unit1"], { name: MARKUP }),
];

async function longLists(chief: Console) {
  const { page } = chief;
  const crew = chief.panel("Crew");
  assert.ok((await page.getByRole("listitem").count()) < 80, "only the rows in sight are in the page");
  await photograph(chief, "crowd");
  await crew.getByRole("searchbox").focus();
  for (const key of ["Tab", "End", "ArrowUp", "ArrowUp", "Enter"]) await page.keyboard.press(key);
  await page.getByRole("dialog", { name: "Unit 1998" }).waitFor();
  await page.keyboard.press("Escape");
  await chief.hasNoDialog();
  assert.match(await page.locator(":focus").innerText(), /Unit 1998/);
  await crew.getByRole("searchbox").fill("unit 1234");
  await chief.shows("Unit 1234", crew);
  assert.equal(await crew.getByRole("list").getByRole("button").count(), 1);
}

async function staysText(chief: Console, hostile: Radio) {
  const isText = async (where = chief.page.locator("main")) => {
    await chief.shows(MARKUP, where);
    assert.equal(await chief.page.locator("#planted, img[onerror]").count(), 0);
  };
  await isText();
  await hostile.order("message", { to: idOf("trap"), text: `\u202e${MARKUP} reversed` });
  await chief.go("Messages");
  await chief.shows("reversed");
  await isText();
  assert.doesNotMatch(await chief.page.locator("main").innerText(), /\u202e/);
  // A take-over that covers the button must not keep it down.
  const lift = await chief.holdButton();
  await chief.shows("Talk now");
  await hostile.order("alert", { to: idOf("trap") });
  await isText(chief.dialog);
  await lift();
  await chief.shows("Hold to talk", chief.dialog);
  await photograph(chief, "hostile");
  await chief.touch("Acknowledge");
  await chief.hasNoDialog();
  await chief.go("Map");
  await isText();
}

/** Runs in the page. */
function isTileDrawn(): boolean {
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  for (const tile of document.querySelectorAll<HTMLImageElement | HTMLCanvasElement>(".leaflet-tile-loaded")) {
    pen?.drawImage(tile, 0, 0, 1, 1);
  }
  return (pen?.getImageData(0, 0, 1, 1).data[3] ?? 0) > 0;
}

async function maps(chief: Console, gateway: Gateway) {
  const picture = await chief.page.screenshot({ clip: { x: 0, y: 500, width: 8, height: 8 } });
  const files: Record<string, (path: string, credit: string) => void> = {
    "vector.pmtiles": (path, credit) => writePmtiles(path, VECTOR_TILE, "mvt", credit),
    "raster.pmtiles": (path, credit) => writePmtiles(path, picture, "png", credit),
    "vector.mbtiles": (path, credit) => writeMbtiles(path, VECTOR_TILE, "pbf", credit, PLACE),
    "raster.mbtiles": (path, credit) => writeMbtiles(path, picture, "png", credit, PLACE),
  };
  for (const [map, write] of Object.entries(files)) {
    await chief.go("Roll call");
    write(join(gateway.folder, map), `${MARKUP}&copy; ${map}`);
    gateway.writeSite(CROWD, { map });
    await gateway.command("reload");
    await chief.go("Map");
    await chief.shows(`© ${map}`);
    await eventually(`a tile of ${map} was drawn`, () => chief.page.evaluate(isTileDrawn));
    await photograph(chief, map, ["tablet"]);
  }
}

export const crowd: Story = async (gateway, open) => {
  gateway.writeSite(CROWD);
  await gateway.start();
  const hostile = await Radio.signOn(gateway, "hostile", ["trap"]);
  await hostile.order("position", { latitude: PLACE[0], longitude: PLACE[1] });
  await Radio.signOn(gateway, "unit1", ["trap"]);
  const chief = await open();
  await chief.signIn("chief");
  await chief.shows("Listening to 5 talkgroups");
  await longLists(chief);
  await staysText(chief, hostile);
  await maps(chief, gateway);
};
