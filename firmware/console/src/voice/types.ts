// What the screens know of live audio. docs/reference/api-voice.md describes the socket behind it.

export interface ListenedGroup {
  readonly id: string;
  readonly state: "joining" | "listening" | "failed";
  /** Why the user cannot hear it. */
  readonly cause: string | null;
}

export interface VoiceCall {
  readonly id: number;
  readonly kind: "group" | "private" | "adhoc";
  readonly group: string | null;
  /** The other user of a private call. In an ad hoc call, those who were called, or else the caller. */
  readonly users: readonly string[];
  readonly state: "calling" | "ringing" | "connected";
  readonly urgency: "normal" | "imminent-peril" | "emergency";
  /** Empty if somebody talks who is not named. */
  readonly talker: string | null;
  readonly protected: boolean;
  /** Why its voice cannot be heard or sent. */
  readonly fault: string | null;
}

export interface Press {
  /** `denied` and `revoked` stay until the button is released. */
  readonly state: "requesting" | "queued" | "granted" | "denied" | "revoked";
  readonly call: number | null;
  readonly group: string | null;
  readonly position: number | null;
  readonly cause: string | null;
}

export type Target = { readonly group: string } | { readonly call: number };

export interface VoiceState {
  /** While it is `lost` nothing is heard, and it connects again by itself. */
  readonly link: "connecting" | "open" | "lost";
  /** Why the gateway closed the socket, if it said. */
  readonly linkCause: string | null;
  /** `blocked` until the user touches the page or presses a key. `failed` if the browser cannot play at all. */
  readonly sound: "blocked" | "on" | "failed";
  /** `off` until it is asked for. `silent` if it gives nothing at all, as a muted one does. */
  readonly microphone: "off" | "asking" | "on" | "silent" | "denied" | "missing";
  readonly mayTalk: boolean;
  /** Every group that was given to `listen`. None is `listening` while the link is not open. */
  readonly groups: readonly ListenedGroup[];
  readonly selected: string | null;
  readonly calls: readonly VoiceCall[];
  readonly press: Press | null;
  /** The latest refusal, or the end of a private or an ad hoc call. Each has a new `serial`. */
  readonly notice: { readonly serial: number; readonly text: string } | null;
}

/** Each level is the RMS of about the last 50 ms, from 0 to 1. */
export interface Levels {
  readonly microphone: number;
  /** The voice that goes to the loudspeaker, without tones. */
  readonly output: number;
  /** By call ID, after its gain. */
  readonly calls: ReadonlyMap<number, number>;
  /** How many frames of 20 ms have been played and sent since the start. */
  readonly framesPlayed: number;
  readonly framesSent: number;
}

export interface Voice {
  /** The same object until something changes. */
  state(): VoiceState;
  /** Returns a function that ends the subscription. */
  subscribe(changed: (state: VoiceState) => void): () => void;
  /** For a meter to read at each animation frame. */
  levels(): Levels;
  /** Listens to these groups and no others, also after a restart of the gateway. They are whole IDs. */
  listen(groups: readonly string[]): void;
  /** That group is louder than the others, as private and ad hoc calls always are. */
  select(group: string | null): void;
  /** From 0 to 1. */
  setVolume(volume: number): void;
  /** Asks for the microphone again. The first touch or key asks by itself, if the user may talk. */
  openMicrophone(): void;
  /** A group must be among those that are listened to. */
  press(target: Target): void;
  release(): void;
  /** A private call to one user, or an ad hoc call to several. */
  call(users: readonly string[], options?: { readonly adhoc?: boolean }): void;
  answer(call: number): void;
  /** Also declines and cancels. */
  hangUp(call: number): void;
  /** For signing out. Nothing works after it. */
  close(): void;
}

export interface VoiceOptions {
  /** Where the build has put `worklet.ts`, which must be a script of its own. */
  readonly workletUrl: string;
}
