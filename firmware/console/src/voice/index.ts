import { LiveVoice } from "./live";
import type { Voice, VoiceOptions } from "./types";

export type * from "./types";

/** Connects at once, so call it after signing in. */
export function createVoice(options: VoiceOptions): Voice {
  return new LiveVoice(options);
}
