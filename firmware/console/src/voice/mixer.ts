import { JitterBuffer } from "./jitter";

const MOST_TALKERS = 64;
/** Louder sums are bent towards full scale, so that several talkers do not crackle. */
const KNEE = 0.7;

/** The root of the mean square of what it has been given since it was last read. */
export class Meter {
  private sum = 0;
  private count = 0;

  add(sample: number): void {
    this.sum += sample * sample;
    this.count++;
  }

  read(): number {
    const level = Math.sqrt(this.sum / Math.max(this.count, 1));
    this.sum = this.count = 0;
    return level;
  }
}

interface Talker {
  readonly call: number;
  readonly source: number;
  readonly buffer: JitterBuffer;
  readonly meter: Meter;
  gain: number;
}

/** Adds up the talkers of all calls, at 16 kHz. */
export class Mixer {
  private talkers: Talker[] = [];
  private gains = new Map<number, number>();
  private readonly meter = new Meter();
  private framesPlayed = 0;

  /** The last words of a call that has ended keep their gain. */
  setGains(gains: Map<number, number>): void {
    this.gains = gains;
    for (const talker of this.talkers) talker.gain = gains.get(talker.call) ?? talker.gain;
  }

  push(call: number, source: number, frame: Int16Array): void {
    let talker = this.talkers.find((it) => it.call === call && it.source === source);
    if (!talker) {
      talker = { call, source, buffer: new JitterBuffer(), meter: new Meter(), gain: this.gains.get(call) ?? 1 };
      this.talkers = [...this.talkers, talker].slice(-MOST_TALKERS);
    }
    talker.buffer.push(frame);
  }

  next(): number {
    let sum = 0;
    for (const { buffer, meter, gain } of this.talkers) {
      const sample = buffer.next() * gain;
      meter.add(sample);
      sum += sample;
    }
    const excess = Math.abs(sum) - KNEE;
    if (excess > 0) sum = Math.sign(sum) * (KNEE + (1 - KNEE) * Math.tanh(excess / (1 - KNEE)));
    this.meter.add(sum);
    return sum;
  }

  /** Also forgets the talkers who have long been silent. */
  readLevels(): { output: number; calls: Map<number, number>; framesPlayed: number } {
    const calls = new Map<number, number>();
    for (const { call, buffer, meter } of this.talkers) {
      calls.set(call, Math.hypot(calls.get(call) ?? 0, meter.read()));
      this.framesPlayed += buffer.framesPlayed;
      buffer.framesPlayed = 0;
    }
    this.talkers = this.talkers.filter(({ buffer }) => !buffer.isStale);
    return { output: this.meter.read(), calls, framesPlayed: this.framesPlayed };
  }
}
