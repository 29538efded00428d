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

  let loudspeaker: AnalyserNode | undefined;
  const connect = Reflect.get(AudioNode.prototype, "connect") as (this: AudioNode, ...to: unknown[]) => unknown;
  Reflect.set(AudioNode.prototype, "connect", function (this: AudioNode, ...to: unknown[]) {
    if (to[0] instanceof AudioDestinationNode) {
      if (loudspeaker?.context !== this.context) loudspeaker = new AnalyserNode(this.context, { fftSize: 1024 });
      connect.call(this, loudspeaker, to[1]);
    }
    return connect.apply(this, to);
  });
  window.whenSoundIsPlayed = () =>
    new Promise((resolve) => {
      const samples = new Float32Array(1024);
      const poll = setInterval(() => {
        loudspeaker?.getFloatTimeDomainData(samples);
        if (!samples.some((sample) => Math.abs(sample) > 0.05)) return;
        clearInterval(poll);
        resolve(Date.now());
      }, 1);
    });

  let volume: GainNode | undefined;
  navigator.mediaDevices.getUserMedia = () => {
    const context = new AudioContext();
    const [tone, microphone] = [new OscillatorNode(context), new MediaStreamAudioDestinationNode(context)];
    volume = new GainNode(context, { gain: 0 });
    tone.connect(volume).connect(microphone);
    tone.start();
    return Promise.resolve(microphone.stream);
  };
  window.soundInMicrophone = (isOn) => {
    if (!volume) throw new Error("The console has not opened the microphone");
    volume.gain.value = isOn ? 0.3 : 0;
    return Date.now();
  };
}
