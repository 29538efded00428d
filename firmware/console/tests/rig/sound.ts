// Tones to send, and the pitch of what arrives.

export const SAMPLE_RATE = 16_000;

export function tone(pitch: number, seconds: number): number[] {
  const sample = (index: number) => Math.round(9000 * Math.sin((2 * Math.PI * pitch * index) / SAMPLE_RATE));
  return Array.from({ length: seconds * SAMPLE_RATE }, (_, index) => sample(index));
}

/** The strongest pitch of the voice band, to 10 Hz, by Goertzel's algorithm. It is 0 for silence. */
export function pitchOf(samples: readonly number[]): number {
  let strongest = { pitch: 0, power: (50 * samples.length) ** 2 };
  for (let pitch = 200; pitch <= 3000; pitch += 10) {
    const coefficient = 2 * Math.cos((2 * Math.PI * pitch) / SAMPLE_RATE);
    let [last, before] = [0, 0];
    for (const sample of samples) [last, before] = [sample + coefficient * last - before, last];
    const power = last ** 2 + before ** 2 - coefficient * last * before;
    if (power > strongest.power) strongest = { pitch, power };
  }
  return strongest.pitch;
}

export function wav(samples: readonly number[]): Buffer {
  const head = Buffer.from("RIFF....WAVEfmt ....................data....", "latin1");
  const size = 2 * samples.length;
  // PCM, one channel, and 16 bits in frames of 2 bytes.
  const fields = { 4: size + 36, 16: 16, 20: 0x1_0001, 24: SAMPLE_RATE, 28: 2 * SAMPLE_RATE, 32: 0x10_0002, 40: size };
  for (const [at, value] of Object.entries(fields)) head.writeUInt32LE(value, Number(at));
  return Buffer.concat([head, Buffer.from(Int16Array.from(samples).buffer)]);
}
