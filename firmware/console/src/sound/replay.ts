// Plays one recorded burst at a time.

import { signal } from "@preact/signals";
import { request } from "../api/client";
import type { Burst } from "../api/types";
import { attempt } from "../state/overlays";
import { volume } from "../state/preferences";
import { speaker } from "./speaker";

export const replaying = signal<{ burst: Burst; source: AudioBufferSourceNode } | null>(null);

export function stopReplay() {
  const source = replaying.peek()?.source;
  if (source?.buffer) source.stop();
  replaying.value = null;
}

export async function replay(burst: Burst) {
  stopReplay();
  const source = new AudioBufferSourceNode(speaker);
  const isCurrent = () => replaying.value?.source === source;
  const finish = () => {
    if (isCurrent()) replaying.value = null;
  };
  replaying.value = { burst, source };
  const hasBegun = await attempt("replay it", async () => {
    const response = await request(`recordings/${encodeURIComponent(burst.id)}/audio`);
    const sound = await speaker.decodeAudioData(await response.arrayBuffer());
    if (!isCurrent()) return null;
    source.buffer = sound;
    source.connect(new GainNode(speaker, { gain: volume.value })).connect(speaker.destination);
    source.addEventListener("ended", finish);
    source.start();
    return null;
  });
  if (!hasBegun) finish();
}
