// What runs in the page to time it. Times are Date.now(), which the page and the benchmark share.

declare global {
  interface Window {
    /** Each resolves with the time at which it next happens. */
    whenTalkerIsDrawn(): Promise<number>;
    whenSoundIsPlayed(): Promise<number>;
    /** Returns the time at which the tone starts or stops. */
    soundInMicrophone(isOn: boolean): number;
  }
}

/** Runs before the console does. */
export function addProbes() {
  window.whenTalkerIsDrawn = () =>
    new Promise((resolve) => {
      const observer = new MutationObserver(() => {
        if (!document.querySelector(".talkgroup .talker")) return;
        observer.disconnect();
        // A task that is queued in a frame runs once that frame is painted.
        requestAnimationFrame(() => setTimeout(() => resolve(Date.now())));
      });
      observer.observe(document.body, { subtree: true, childList: true, attributes: true });
    });

  window.whenSoundIsPlayed = () =>
    new Promise((resolve) => {
      const isLoud = (loudspeaker: AnalyserNode) => {
        const samples = new Float32Array(loudspeaker.fftSize);
        loudspeaker.getFloatTimeDomainData(samples);
        return samples.some((sample) => Math.abs(sample) > 0.05);
      };
      const poll = setInterval(() => {
        if (![...window.loudspeakers.values()].some(isLoud)) return;
        clearInterval(poll);
        resolve(Date.now());
      }, 1);
    });

  // The console takes perfect silence for a muted microphone.
  const quiet = 0.001;
  let volume: GainNode | undefined;
  navigator.mediaDevices.getUserMedia = () => {
    const context = new AudioContext();
    const [tone, microphone] = [new OscillatorNode(context), new MediaStreamAudioDestinationNode(context)];
    volume = new GainNode(context, { gain: quiet });
    tone.connect(volume).connect(microphone);
    tone.start();
    return Promise.resolve(microphone.stream);
  };
  window.soundInMicrophone = (isOn) => {
    if (!volume) throw new Error("The console has not opened the microphone");
    volume.gain.value = isOn ? 0.3 : quiet;
    return Date.now();
  };
}
