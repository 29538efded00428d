// The output for alarms and replays. It is apart from live audio, so that an alarm sounds even if that has failed.

import { signal } from "@preact/signals";

export const speaker = new AudioContext();

/** A browser plays nothing until the page has been touched. */
export const isSpeakerBlocked = signal(speaker.state !== "running");

speaker.addEventListener("statechange", () => (isSpeakerBlocked.value = speaker.state !== "running"));
for (const name of ["click", "keydown"]) addEventListener(name, () => void speaker.resume(), { capture: true });

/** Plays the pitches one after another, each for `seconds`. A pitch of 0 is a pause. */
export function beep(pitches: readonly number[], seconds: number, loudness: number) {
  if (speaker.state !== "running") return;
  const tone = new OscillatorNode(speaker, { type: "triangle" });
  const gain = new GainNode(speaker, { gain: 0 });
  const start = speaker.currentTime;
  pitches.forEach((pitch, index) => {
    if (pitch > 0) tone.frequency.setValueAtTime(pitch, start + index * seconds);
    gain.gain.setTargetAtTime(pitch > 0 ? loudness : 0, start + index * seconds, 0.005);
  });
  const end = start + pitches.length * seconds;
  gain.gain.setTargetAtTime(0, end, 0.005);
  tone.connect(gain).connect(speaker.destination);
  tone.start(start);
  tone.stop(end + 0.05);
}
