// The shape of sound, and the messages between the page and its audio thread.

export const SAMPLE_RATE = 16_000;
export const FRAME_SAMPLES = 320;
export const FULL_SCALE = 32_768;
export const PROCESSOR = "talkgate-voice";

export type ToWorklet =
  | { type: "frame"; call: number; source: number; samples: Int16Array }
  /** A call that is not listed has full gain. */
  | { type: "gains"; gains: Map<number, number> };

export type FromWorklet =
  | { type: "captured"; samples: Int16Array<ArrayBuffer> }
  | { type: "levels"; microphone: number; output: number; calls: Map<number, number>; framesPlayed: number };
