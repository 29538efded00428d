// Soft handsets. They live in the Rust test that runs this script, which answers each line of its output with one.

import { createInterface } from "node:readline";
import { idOf, type Gateway } from "./gateway";
import { pitchOf, SAMPLE_RATE, tone } from "./sound";
import { eventually } from "./wait";

const waiting: ((answer: unknown) => void)[] = [];
createInterface({ input: process.stdin })
  .on("line", (line) => waiting.shift()?.(JSON.parse(line)))
  .on("close", () => process.exit(1));

type Urgency = "normal" | "emergency";

export class Radio {
  private constructor(readonly name: string) {}

  static async signOn(gateway: Gateway, name: string, groups: readonly string[]): Promise<Radio> {
    const radio = new Radio(name);
    await radio.order("sign-on", { gateway: gateway.sip, groups: groups.map(idOf) });
    return radio;
  }

  /** firmware/talkgate/tests/command/chromium/radios.rs has the orders. */
  order<Answer = null>(order: string, details: object = {}): Promise<Answer> {
    process.stdout.write(`${JSON.stringify({ radio: idOf(this.name), order, ...details })}\n`);
    return new Promise((resolve) => waiting.push((answer) => resolve(answer as Answer)));
  }

  /** Asks for the floor, with a new call if it has none. */
  async press(group: string, urgency: Urgency = "normal") {
    await this.order("press", { to: idOf(group), urgency });
  }

  /** Takes the floor and plays a tone, for longer than any test waits. */
  async talk(group: string, pitch: number, urgency: Urgency = "normal") {
    await this.press(group, urgency);
    await eventually(`${this.name} had the floor`, () => this.order<boolean>("has-floor"));
    await this.order("speak", { samples: tone(pitch, 1), times: 60 });
  }

  async release() {
    await this.order("release");
  }

  /** Waits until half a second of what it hears from now on has that pitch. */
  async hears(pitch: number) {
    let samples: number[] = [];
    await this.order("heard");
    await eventually(`${this.name} heard ${pitch} Hz`, async () => {
      samples = samples.concat(await this.order<number[]>("heard"));
      if (samples.length < SAMPLE_RATE / 2) return false;
      return Math.abs(pitchOf(samples.splice(0)) - pitch) < 20;
    });
  }

  /** Waits for an event whose Rust `Debug` text matches, and drops those before it. */
  async sees(wanted: RegExp) {
    await eventually(`${this.name} saw ${wanted.source}`, async () => {
      return (await this.order<string[]>("events")).some((event) => wanted.test(event));
    });
  }
}
