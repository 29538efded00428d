import { SAMPLE_RATE } from "./frames";

const PHASES = 64;
/** The top of wideband speech. */
const PASSED_HERTZ = 7_200;

/**
 * Changes the rate of a stream with a windowed sinc. Not every browser can join a microphone to a context of 16 kHz, so
 * the context has the device's own rate.
 */
export class Resampler {
  private readonly history: Float32Array;
  private readonly kernels: Float32Array[];
  private readonly step: number;
  /** How far the next output lies past the middle of the history, in input samples. */
  private lead = 1;

  constructor(from: number, to: number) {
    const half = Math.ceil((8 * from) / SAMPLE_RATE);
    const band = Math.min((2 * PASSED_HERTZ) / from, (0.9 * to) / from, 0.9);
    const weight = (distance: number) => {
      const sinc = distance === 0 ? band : Math.sin(Math.PI * band * distance) / (Math.PI * distance);
      return sinc * (0.5 + 0.5 * Math.cos((Math.PI * distance) / half));
    };
    this.step = from / to;
    this.history = new Float32Array(2 * half);
    this.kernels = Array.from({ length: PHASES }, (_, phase) =>
      this.history.map((_, at) => weight(at - (half - 1) - phase / PHASES)),
    );
  }

  get needsInput(): boolean {
    return this.lead >= 1;
  }

  push(sample: number): void {
    this.history.copyWithin(0, 1);
    this.history[this.history.length - 1] = sample;
    this.lead -= 1;
  }

  /** Only while it needs no input. */
  next(): number {
    const kernel = this.kernels[Math.floor(this.lead * PHASES)];
    let sum = 0;
    for (let at = 0; at < this.history.length; at++) sum += (this.history[at] ?? 0) * (kernel?.[at] ?? 0);
    this.lead += this.step;
    return sum;
  }
}
