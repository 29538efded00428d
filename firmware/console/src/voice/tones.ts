/** Each note is its pitch in hertz, when it starts and how long it lasts, in seconds. */
const TONES = {
  granted: [[1320, 0, 0.06]],
  queued: [
    [660, 0, 0.06],
    [660, 0.12, 0.06],
  ],
  denied: [[330, 0, 0.45]],
  ringing: [
    [880, 0, 0.2],
    [1100, 0.25, 0.2],
    [880, 0.5, 0.2],
    [1100, 0.75, 0.2],
  ],
  lost: [
    [660, 0, 0.15],
    [440, 0.18, 0.3],
  ],
} as const;

export type Tone = keyof typeof TONES;

const LOUDNESS = 0.2;
/** A note that starts or stops at once clicks. */
const FADE = 0.005;

export function playTone(tone: Tone, into: AudioNode): void {
  const { context } = into;
  for (const [frequency, after, length] of TONES[tone]) {
    const [start, end] = [context.currentTime + after, context.currentTime + after + length];
    const note = new OscillatorNode(context, { frequency });
    const envelope = new GainNode(context, { gain: 0 });
    envelope.gain.setValueAtTime(0, start).linearRampToValueAtTime(LOUDNESS, start + FADE);
    envelope.gain.setValueAtTime(LOUDNESS, end - FADE).linearRampToValueAtTime(0, end);
    note.connect(envelope).connect(into);
    note.onended = () => envelope.disconnect();
    note.start(start);
    note.stop(end);
  }
}
