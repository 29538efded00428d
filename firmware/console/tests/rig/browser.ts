// The console in real Chromium, which trusts the gateway's authority and has a tone for a microphone.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium, type Browser, type Locator, type Page } from "playwright-core";
import { PASSWORD, type Gateway } from "./gateway";
import { tone, wav } from "./sound";
import { eventually, PATIENCE_MS } from "./wait";

export const MICROPHONE_PITCH = 600;

export const SIZES = {
  phone: { width: 390, height: 844 },
  tablet: { width: 1180, height: 820 },
  desk: { width: 1920, height: 1080 },
};

/** The gateway must have started once, so that it has an authority. */
export async function launch(gateway: Gateway): Promise<Browser> {
  const home = join(gateway.folder, "browser");
  const [certificates, microphone] = [join(home, ".pki/nssdb"), join(home, "microphone.wav")];
  mkdirSync(certificates, { recursive: true });
  const certutil = (...words: string[]) => execFileSync("certutil", ["-d", `sql:${certificates}`, ...words]);
  certutil("-N", "--empty-password");
  certutil("-A", "-n", "gateway", "-t", "C,,", "-i", join(gateway.folder, "state/authority.pem"));
  // The browser would suppress a steady tone as noise.
  writeFileSync(microphone, wav([...tone(MICROPHONE_PITCH, 0.3), ...tone(0, 0.2)]));

  const path = process.env.PATH ?? "";
  const executablePath = path
    .split(delimiter)
    .map((it) => join(it, "chromium"))
    .find(existsSync);
  assert.ok(executablePath, "chromium is not on PATH");
  const args = [
    ...["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"],
    ...["--disable-component-update", "--disable-sync", "--no-proxy-server"],
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
    "--use-fake-device-for-media-stream",
    `--use-file-for-fake-audio-capture=${microphone}`,
  ];
  return chromium.launch({ executablePath, args, env: { HOME: home, PATH: path } });
}

declare global {
  interface Window {
    /** The strongest pitch of each moment in which the page has sent sound to the loudspeaker. */
    pitches: number[];
    /** What each context sends to the loudspeaker. */
    loudspeakers: Map<BaseAudioContext, AnalyserNode>;
  }
}

/** Runs in the page, before the console does. */
function tapLoudspeaker() {
  window.pitches = [];
  const taps = (window.loudspeakers = new Map<BaseAudioContext, AnalyserNode>());
  const connect = Reflect.get(AudioNode.prototype, "connect") as (this: AudioNode, ...to: unknown[]) => unknown;
  Reflect.set(AudioNode.prototype, "connect", function (this: AudioNode, ...to: unknown[]) {
    if (to[0] instanceof AudioDestinationNode) {
      const tap = taps.get(this.context) ?? new AnalyserNode(this.context, { fftSize: 4096, smoothingTimeConstant: 0 });
      taps.set(this.context, tap);
      connect.call(this, tap, to[1]);
    }
    return connect.apply(this, to);
  });
  setInterval(() => {
    for (const [{ sampleRate }, tap] of taps) {
      const decibels = new Float32Array(tap.frequencyBinCount);
      tap.getFloatFrequencyData(decibels);
      const loudest = Math.max(...decibels);
      if (loudest > -55) window.pitches.push((decibels.indexOf(loudest) * sampleRate) / tap.fftSize);
    }
  }, 50);
}

/** One console, with cookies of its own. */
export class Console {
  /** Errors of the page, breaches of its security policy, and requests to anything but the gateway. */
  readonly faults: string[] = [];

  private constructor(readonly page: Page) {}

  static async open(browser: Browser, { origin }: Gateway): Promise<Console> {
    const context = await browser.newContext({
      viewport: SIZES.tablet,
      hasTouch: true,
      permissions: ["microphone", "screen-wake-lock"],
    });
    context.setDefaultTimeout(PATIENCE_MS);
    await context.addInitScript(tapLoudspeaker);
    const opened = new Console(await context.newPage());
    const { page, faults } = opened;
    const check = (request: { url(): string }) => {
      const url = request
        .url()
        .replace(/^wss:/, "https:")
        .replace(/^blob:/, "");
      if (!url.startsWith(`${origin}/`) && !url.startsWith("data:")) faults.push(`a request to ${url}`);
    };
    context.on("request", check);
    page.on("websocket", check);
    page.on("pageerror", (error) => faults.push(error.stack ?? error.message));
    page.on("console", (message) => {
      if (message.text().includes("Content Security Policy")) faults.push(message.text());
    });
    await page.goto(origin);
    return opened;
  }

  async signIn(user: string, password = PASSWORD) {
    await this.page.getByLabel("User").fill(user);
    await this.page.getByLabel("Password").fill(password);
    await this.page.keyboard.press("Enter");
  }

  /** The take-over, or any other dialog, that is on top. */
  get dialog(): Locator {
    return this.page.locator("dialog[open]").last();
  }

  get talkButton(): Locator {
    return this.page.locator(".talk").last();
  }

  panel(name: string): Locator {
    return this.page.getByRole("region", { name, exact: true });
  }

  /** Touches a button of the topmost layer, by its name. */
  async touch(name: string | RegExp, within?: Locator) {
    const layer = within ?? ((await this.dialog.count()) > 0 ? this.dialog : this.page);
    await layer.getByRole("button", { name, exact: true }).first().click();
  }

  /** Puts a finger on the talk button, and returns what lifts it. */
  async holdButton() {
    const fingers = await this.page.context().newCDPSession(this.page);
    const box = await this.talkButton.boundingBox();
    assert.ok(box);
    const touchPoints = [{ x: box.x + 40, y: box.y + 40 }];
    await fingers.send("Input.dispatchTouchEvent", { type: "touchStart", touchPoints });
    return (type: "touchEnd" | "touchCancel" = "touchEnd") =>
      fingers.send("Input.dispatchTouchEvent", { type, touchPoints: [] });
  }

  async tick(name: string) {
    await this.dialog.getByRole("checkbox", { name }).check();
  }

  async go(screen: string) {
    await this.page.getByRole("link", { name: screen }).click();
  }

  async shows(text: string | RegExp, within: Locator | Page = this.page) {
    await within.getByText(text).first().waitFor();
  }

  async hasNoDialog() {
    await this.page.locator("dialog").first().waitFor({ state: "detached" });
  }

  /** Whether that pitch has been played since the last time of asking. */
  async hasPlayed(pitch: number): Promise<boolean> {
    return (await this.page.evaluate(() => window.pitches.splice(0))).some((it) => Math.abs(it - pitch) < 15);
  }

  async plays(pitch: number) {
    await eventually(`the console played ${pitch} Hz`, () => this.hasPlayed(pitch));
  }
}
