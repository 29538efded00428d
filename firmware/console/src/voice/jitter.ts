import { FRAME_SAMPLES, FULL_SCALE, SAMPLE_RATE } from "./frames";

// Delays are counted in frames of 20 ms.
const FIRST_DELAY = 2;
const LONGEST_DELAY = 6;
/** Frames beyond the delay and this many are made up for in the pauses between words. */
const SLACK = 2;
/** Beyond this the oldest go, whatever is said in them. */
const MOST_WAITING = 15;
/** A frame that comes this soon after the buffer ran dry was late, and does not start a new burst. */
const LATE_SAMPLES = 5 * FRAME_SAMPLES;
const QUIET = 256;

/** Holds one talker's frames for just long enough that they play without gaps. */
export class JitterBuffer {
  framesPlayed = 0;
  private readonly waiting: Int16Array[] = [];
  private playing: Int16Array | undefined;
  private at = 0;
  private delay = FIRST_DELAY;
  private samplesToWait = 0;
  private drySamples = LATE_SAMPLES;

  get isStale(): boolean {
    return this.drySamples > 2 * SAMPLE_RATE;
  }

  push(frame: Int16Array): void {
    if (this.drySamples > 0) {
      if (this.drySamples < LATE_SAMPLES) this.delay = Math.min(this.delay + 1, LONGEST_DELAY);
      this.samplesToWait = this.delay * FRAME_SAMPLES;
      this.drySamples = 0;
    }
    this.waiting.push(frame);
    if (this.waiting.length > MOST_WAITING) this.waiting.splice(0, this.waiting.length - this.delay - SLACK);
  }

  /** From -1 to 1. */
  next(): number {
    if (this.samplesToWait > 0) {
      this.samplesToWait--;
      return 0;
    }
    if (!this.playing || this.at === this.playing.length) this.takeFrame();
    if (this.playing) return (this.playing[this.at++] ?? 0) / FULL_SCALE;
    this.drySamples++;
    return 0;
  }

  private takeFrame(): void {
    const isQuiet = (frame?: Int16Array) => frame?.every((sample) => Math.abs(sample) < QUIET);
    while (this.waiting.length > this.delay + SLACK && isQuiet(this.waiting[0])) this.waiting.shift();
    this.playing = this.waiting.shift();
    this.at = 0;
    if (this.playing) this.framesPlayed++;
  }
}
