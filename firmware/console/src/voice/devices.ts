// The loudspeaker and the microphone.

import { PROCESSOR, type FromWorklet, type ToWorklet } from "./frames";
import { playTone, type Tone } from "./tones";
import type { Levels, VoiceState } from "./types";

/** Even a quiet room gives more than this. */
const NO_SIGNAL = 1e-6;
const LONGEST_SILENCE_MS = 3000;
const SILENCE = { microphone: 0, output: 0, calls: new Map<number, number>() };

export interface DeviceEvents {
  changed(): void;
  captured(frame: Int16Array<ArrayBuffer>): void;
}

export class Devices {
  sound: VoiceState["sound"] = "blocked";
  microphone: VoiceState["microphone"] = "off";
  levels: Omit<Levels, "framesSent"> = { ...SILENCE, framesPlayed: 0 };

  private readonly context = new AudioContext({ latencyHint: "interactive" });
  private readonly volume = new GainNode(this.context);
  private readonly started: Promise<void>;
  private worklet: AudioWorkletNode | undefined;
  private source: MediaStreamAudioSourceNode | undefined;
  private gains = new Map<number, number>();
  private lastSignal = 0;
  private isClosed = false;

  constructor(
    workletUrl: string,
    private readonly events: DeviceEvents,
  ) {
    this.volume.connect(this.context.destination);
    this.context.onstatechange = () => this.followContext();
    this.started = this.start(workletUrl).catch(() => this.fail());
  }

  private async start(workletUrl: string): Promise<void> {
    await this.context.audioWorklet.addModule(workletUrl);
    const mono = { channelCount: 1, channelCountMode: "explicit" as const, outputChannelCount: [1] };
    this.worklet = new AudioWorkletNode(this.context, PROCESSOR, mono);
    this.worklet.port.onmessage = ({ data }: MessageEvent<FromWorklet>) => this.take(data);
    this.worklet.onprocessorerror = () => this.fail();
    this.worklet.connect(this.volume);
    this.setGains(this.gains);
    this.followContext();
  }

  private fail(): void {
    this.sound = "failed";
    this.events.changed();
  }

  private followContext(): void {
    if (this.sound === "failed") return;
    this.sound = this.context.state === "running" && this.worklet ? "on" : "blocked";
    if (this.sound !== "on") this.levels = { ...this.levels, ...SILENCE };
    this.events.changed();
  }

  private take(message: FromWorklet): void {
    if (message.type === "captured") {
      this.events.captured(message.samples);
      return;
    }
    this.levels = message;
    if (message.microphone > NO_SIGNAL) this.lastSignal = performance.now();
    if (this.microphone === "on" || this.microphone === "silent") {
      this.setMicrophone(performance.now() - this.lastSignal > LONGEST_SILENCE_MS ? "silent" : "on");
    }
  }

  /** A browser allows it only once the user has touched the page. */
  unblock(): void {
    if (this.sound === "blocked") this.context.resume().catch(() => undefined);
  }

  /** Sound that waited for the user's touch would be stale. */
  play(call: number, source: number, samples: Int16Array): void {
    if (this.sound === "on") this.tell({ type: "frame", call, source, samples });
  }

  playTone(tone: Tone): void {
    if (this.sound === "on") playTone(tone, this.volume);
  }

  setGains(gains: Map<number, number>): void {
    this.gains = gains;
    this.tell({ type: "gains", gains });
  }

  setVolume(volume: number): void {
    this.volume.gain.value = Math.max(0, Math.min(1, volume));
  }

  private tell(message: ToWorklet): void {
    this.worklet?.port.postMessage(message);
  }

  /** It stays open, since opening it at each press would lose the first word. */
  async openMicrophone(): Promise<void> {
    if (this.microphone === "asking") return;
    this.closeMicrophone("asking");
    try {
      const audio = { channelCount: 1, echoCancellation: true, noiseSuppression: true, autoGainControl: true };
      const stream = await navigator.mediaDevices.getUserMedia({ audio });
      await this.started;
      if (this.isClosed || !this.worklet) {
        stop(stream);
        throw new Error("There is nothing to join the microphone to.");
      }
      this.source = this.context.createMediaStreamSource(stream);
      this.source.connect(this.worklet);
      for (const track of stream.getTracks()) track.onended = () => this.closeMicrophone("missing");
      this.lastSignal = performance.now();
      this.setMicrophone("on");
      this.unblock();
    } catch (error) {
      this.closeMicrophone(error instanceof DOMException && error.name === "NotAllowedError" ? "denied" : "missing");
    }
  }

  private closeMicrophone(state: VoiceState["microphone"]): void {
    if (this.source) stop(this.source.mediaStream);
    this.source?.disconnect();
    this.source = undefined;
    this.setMicrophone(state);
  }

  private setMicrophone(state: VoiceState["microphone"]): void {
    if (this.microphone === state) return;
    this.microphone = state;
    this.events.changed();
  }

  close(): void {
    this.isClosed = true;
    this.closeMicrophone("off");
    this.context.close().catch(() => undefined);
  }
}

function stop(stream: MediaStream): void {
  for (const track of stream.getTracks()) track.stop();
}
