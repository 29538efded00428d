// Runs on the browser's audio thread. It plays the mix, and cuts the microphone's sound into frames.

import { FRAME_SAMPLES, FULL_SCALE, PROCESSOR, SAMPLE_RATE, type FromWorklet, type ToWorklet } from "./frames";
import { Meter, Mixer } from "./mixer";
import { Resampler } from "./resampler";

// TypeScript has no library for this scope.
declare const sampleRate: number;
declare const AudioWorkletProcessor: new () => { readonly port: MessagePort };
declare function registerProcessor(name: string, processor: new () => object): void;

const REPORTS_A_SECOND = 20;

class VoiceProcessor extends AudioWorkletProcessor {
  private readonly mixer = new Mixer();
  private readonly toLoudspeaker = new Resampler(SAMPLE_RATE, sampleRate);
  private readonly fromMicrophone = new Resampler(sampleRate, SAMPLE_RATE);
  private readonly microphone = new Meter();
  private readonly frame = new Int16Array(FRAME_SAMPLES);
  private filled = 0;
  private sinceReport = 0;

  constructor() {
    super();
    this.port.onmessage = ({ data }: MessageEvent<ToWorklet>) => {
      if (data.type === "frame") this.mixer.push(data.call, data.source, data.samples);
      else this.mixer.setGains(data.gains);
    };
  }

  process(inputs: Float32Array[][], outputs: Float32Array[][]): boolean {
    const [input, output] = [inputs[0]?.[0], outputs[0]?.[0]];
    if (input) this.capture(input);
    if (output) this.play(output);
    return true;
  }

  private capture(input: Float32Array): void {
    for (const sample of input) {
      this.microphone.add(sample);
      this.fromMicrophone.push(sample);
      while (!this.fromMicrophone.needsInput) {
        const scaled = Math.round(this.fromMicrophone.next() * FULL_SCALE);
        this.frame[this.filled] = Math.max(-FULL_SCALE, Math.min(FULL_SCALE - 1, scaled));
        this.filled = (this.filled + 1) % FRAME_SAMPLES;
        if (this.filled === 0) this.tell({ type: "captured", samples: this.frame });
      }
    }
  }

  private play(output: Float32Array): void {
    for (let at = 0; at < output.length; at++) {
      while (this.toLoudspeaker.needsInput) this.toLoudspeaker.push(this.mixer.next());
      output[at] = this.toLoudspeaker.next();
    }
    this.sinceReport += output.length;
    if (this.sinceReport >= sampleRate / REPORTS_A_SECOND) {
      this.sinceReport = 0;
      this.tell({ type: "levels", microphone: this.microphone.read(), ...this.mixer.readLevels() });
    }
  }

  private tell(message: FromWorklet): void {
    this.port.postMessage(message);
  }
}

registerProcessor(PROCESSOR, VoiceProcessor);
