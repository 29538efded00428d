// Joins the socket to the loudspeaker and the microphone, and keeps the state that the screens show.

import { Devices } from "./devices";
import { Link, type GatewayState, type News, type Order } from "./link";
import type { Tone } from "./tones";
import type { Levels, ListenedGroup, Press, Target, Voice, VoiceCall, VoiceOptions, VoiceState } from "./types";

/** About 10 dB down. */
const BACKGROUND_GAIN = 0.3;
/** The last syllable is still on its way from the microphone when the button comes up. */
const TAIL_MS = 80;
const RING_INTERVAL_MS = 3000;
const NO_LINK = "the gateway cannot be reached";
const TOUCHES = ["pointerdown", "pointerup", "keydown"];
const TONE_OF_PRESS: Record<Press["state"], Tone | null> = {
  requesting: null,
  queued: "queued",
  granted: "granted",
  denied: "denied",
  revoked: "denied",
};

export class LiveVoice implements Voice {
  private readonly link: Link;
  private readonly devices: Devices;
  private readonly subscribers = new Set<(state: VoiceState) => void>();
  private readonly closing = new AbortController();
  private current: VoiceState;

  /** `undefined` while the link is not open. */
  private gateway: GatewayState | undefined;
  private hasLostLink = false;
  private linkCause: string | null = null;
  private mayTalk = false;
  private hasBeenTouched = "userActivation" in navigator && navigator.userActivation.hasBeenActive;
  private wanted: readonly string[] = [];
  private selected: string | null = null;
  private notice: VoiceState["notice"] = null;
  /** The button is down. It is shown until the gateway tells of the press, and for good once it has a cause. */
  private ownPress: Press | null = null;
  private tail: number | undefined;
  private ringing: number | undefined;
  private framesSent = 0;
  private hasDroppedInPress = false;

  constructor({ workletUrl }: VoiceOptions) {
    this.devices = new Devices(workletUrl, {
      changed: () => this.publish(),
      captured: (frame) => {
        const isTalking = this.ownPress?.cause === null || this.tail !== undefined;
        if (!isTalking) return;
        if (this.link.sendSound(frame)) this.framesSent++;
        else this.warnOfDropping();
      },
    });
    this.link = new Link({
      opened: () => this.link.send({ type: "listen", groups: this.wanted }),
      news: (news) => this.take(news),
      sound: (call, source, samples) => this.devices.play(call, source, samples),
      lost: () => this.lose(),
    });
    this.current = this.describe();
    const { signal } = this.closing;
    for (const name of TOUCHES) window.addEventListener(name, () => this.touch(), { capture: true, signal });
    // A page that is left is sent no key-up.
    window.addEventListener("pagehide", () => this.release(), { signal });
  }

  state = (): VoiceState => this.current;

  levels = (): Levels => ({ ...this.devices.levels, framesSent: this.framesSent });

  subscribe(changed: (state: VoiceState) => void): () => void {
    this.subscribers.add(changed);
    return () => this.subscribers.delete(changed);
  }

  listen(groups: readonly string[]): void {
    this.wanted = [...new Set(groups)];
    this.link.send({ type: "listen", groups: this.wanted });
    this.publish();
  }

  select(group: string | null): void {
    this.selected = group;
    this.publish();
  }

  setVolume(volume: number): void {
    this.devices.setVolume(volume);
  }

  openMicrophone(): void {
    void this.devices.openMicrophone();
  }

  press(target: Target): void {
    this.finishRelease();
    this.hasDroppedInPress = false;
    const cause = this.obstacleToTalking() ?? (this.link.send({ type: "press", ...target }) ? null : NO_LINK);
    const state = cause === null ? "requesting" : "denied";
    this.ownPress = { state, call: null, group: null, position: null, cause, ...target };
    if (this.gateway) this.gateway = { ...this.gateway, press: null };
    this.publish();
  }

  private warnOfDropping(): void {
    if (this.hasDroppedInPress) return;
    this.hasDroppedInPress = true;
    this.devices.playTone("denied");
    this.announce("the link is too slow, and some of your words were not sent");
  }

  private obstacleToTalking(): string | null {
    if (!this.gateway) return NO_LINK;
    if (!this.mayTalk) return "the user may only listen";
    if (this.devices.microphone === "denied") return "the browser does not allow the microphone";
    return this.devices.microphone === "missing" ? "there is no microphone" : null;
  }

  release(): void {
    if (!this.ownPress) return;
    this.ownPress = null;
    this.tail = window.setTimeout(() => this.finishRelease(), TAIL_MS);
    this.publish();
  }

  private finishRelease(): void {
    if (this.tail !== undefined) this.link.send({ type: "release" });
    clearTimeout(this.tail);
    this.tail = undefined;
  }

  call(users: readonly string[], options?: { readonly adhoc?: boolean }): void {
    this.order({ type: "call", users, adhoc: options?.adhoc ?? false });
  }

  answer(call: number): void {
    this.order({ type: "answer", call });
  }

  hangUp(call: number): void {
    this.order({ type: "hang-up", call });
  }

  private order(order: Order): void {
    if (!this.link.send(order)) this.announce(NO_LINK);
  }

  close(): void {
    this.closing.abort();
    this.subscribers.clear();
    clearTimeout(this.tail);
    clearInterval(this.ringing);
    this.link.close();
    this.devices.close();
  }

  private touch(): void {
    this.hasBeenTouched = true;
    this.devices.unblock();
    this.openMicrophoneOnce();
  }

  private openMicrophoneOnce(): void {
    if (this.mayTalk && this.hasBeenTouched && this.devices.microphone === "off") this.openMicrophone();
  }

  private take(news: News): void {
    switch (news.type) {
      case "state":
        [this.gateway, this.mayTalk, this.linkCause] = [news, news.may_talk, null];
        this.openMicrophoneOnce();
        this.publish();
        break;
      case "ended":
        this.announce(news.cause);
        break;
      case "error":
        if (news.request === "press") this.failPress(news.error);
        if (news.request === "press" && !this.ownPress) this.devices.playTone("denied");
        this.announce(news.error);
        break;
      case "closing":
        this.linkCause = news.error;
        break;
      case "alive":
    }
  }

  private lose(): void {
    if (this.gateway && this.wanted.length > 0) this.devices.playTone("lost");
    this.failPress(NO_LINK);
    [this.gateway, this.hasLostLink] = [undefined, true];
    this.publish();
  }

  private failPress(cause: string): void {
    const state = this.current.press?.state === "granted" ? "revoked" : "denied";
    if (this.ownPress?.cause === null) this.ownPress = { ...this.ownPress, state, cause };
  }

  private announce(text: string): void {
    this.notice = { serial: (this.notice?.serial ?? 0) + 1, text };
    this.publish();
  }

  private describe(): VoiceState {
    const { gateway, linkCause, mayTalk, selected, notice, ownPress } = this;
    const link = gateway ? "open" : this.hasLostLink ? "lost" : "connecting";
    const untold = (id: string): ListenedGroup =>
      link === "lost" ? { id, state: "failed", cause: linkCause ?? NO_LINK } : { id, state: "joining", cause: null };
    const groups = this.wanted.map((id) => gateway?.groups.find((group) => group.id === id) ?? untold(id));
    const press = ownPress?.cause === null ? (gateway?.press ?? ownPress) : ownPress;
    const { sound, microphone } = this.devices;
    return {
      link,
      linkCause,
      sound,
      microphone,
      mayTalk,
      groups,
      selected,
      calls: gateway?.calls ?? [],
      press,
      notice,
    };
  }

  private publish(): void {
    const [before, state] = [this.current, this.describe()];
    if (this.closing.signal.aborted || JSON.stringify(before) === JSON.stringify(state)) return;
    this.current = state;
    this.devices.setGains(new Map(state.calls.map((call) => [call.id, this.gainOf(call)])));
    const tone = state.press && state.press.state !== before.press?.state && TONE_OF_PRESS[state.press.state];
    if (tone) this.devices.playTone(tone);
    this.ring(state.calls.some((call) => call.state === "ringing"));
    for (const changed of this.subscribers) changed(state);
  }

  /** A call for help is never in the background. */
  private gainOf({ kind, group, urgency }: VoiceCall): number {
    const isBackground = kind === "group" && urgency === "normal" && this.selected !== null && group !== this.selected;
    return isBackground ? BACKGROUND_GAIN : 1;
  }

  private ring(isRinging: boolean): void {
    if (isRinging === (this.ringing !== undefined)) return;
    clearInterval(this.ringing);
    this.ringing = isRinging ? window.setInterval(() => this.devices.playTone("ringing"), RING_INTERVAL_MS) : undefined;
    if (isRinging) this.devices.playTone("ringing");
  }
}
