// The console's own radio: the groups that it listens to, and where its button talks.

import { computed, effect, signal, untracked } from "@preact/signals";
import { createVoice, type Voice } from "../voice";
import type { Target, VoiceCall, VoiceState } from "../voice/types";
import { contact, live } from "./live";
import { tell } from "./overlays";
import { recall, remember, volume } from "./preferences";
import { groupsByName, sentence } from "./words";

declare const WORKLET_URL: string;

/** The gateway's limit for one console. */
const MOST_GROUPS = 32;
/** So many of the user's own groups are heard at the first sign-in. */
const FIRST_GROUPS = 8;

export const voice = signal<Voice | null>(null);
export const radio = signal<VoiceState | null>(null);
export const listened = signal<readonly string[]>([]);
export const selected = signal<string | null>(null);
/** A private or an ad hoc call that the user has made or answered takes the button, until a group is selected again. */
export const selectedCall = signal<number | null>(null);

export const ownCalls = computed(() => radio.value?.calls.filter(({ kind }) => kind !== "group") ?? []);

export const target = computed((): Target | null => {
  const call = ownCalls.value.find(({ id }) => id === selectedCall.value);
  if (call) return { call: call.id };
  return selected.value === null ? null : { group: selected.value };
});

export function listen(group: string): boolean {
  if (listened.value.includes(group)) return true;
  const hasRoom = listened.value.length < MOST_GROUPS;
  if (hasRoom) listened.value = [...listened.value, group];
  else tell(`A console can listen to ${MOST_GROUPS} talkgroups. Turn one off first.`, true);
  return hasRoom;
}

export function stopListening(group: string) {
  if (selected.value === group) selected.value = null;
  listened.value = listened.value.filter((it) => it !== group);
}

export function select(group: string) {
  if (!listen(group)) return;
  selected.value = group;
  selectedCall.value = null;
}

function restore(user: string) {
  const stored = recall(`groups.${user}`);
  const own = groupsByName.value.filter((group) => group.members.includes(user) && !group.disabled);
  const groups = Array.isArray(stored) ? stored.map(String) : own.slice(0, FIRST_GROUPS).map(({ id }) => id);
  listened.value = [...new Set([...groups.filter((group) => live.groups.value.has(group)), ...listened.value])];
  selected.value = listened.value.find((it) => it === recall(`selected.${user}`)) ?? listened.value[0] ?? null;
}

/** Whom this console has just called. */
let dialled: readonly string[] = [];

export function dial(users: readonly string[]) {
  dialled = users;
  voice.value?.call(users);
}

/** The gateway answers an ad hoc call by itself, and that must not take the button from the selected group. */
function isChosen({ id, kind, state, users }: VoiceCall, before: VoiceState | null): boolean {
  if (kind === "group" || state === "ringing") return false;
  const earlier = before?.calls.find((it) => it.id === id);
  return earlier ? earlier.state === "ringing" : users.some((user) => dialled.includes(user));
}

function notice(before: VoiceState | null, state: VoiceState) {
  const news = state.notice?.serial === before?.notice?.serial ? null : state.notice;
  if (news) tell(sentence(news.text), true);
  const chosen = state.calls.find((call) => isChosen(call, before));
  if (chosen) selectedCall.value = chosen.id;
  if (chosen ?? news) dialled = [];
}

/** Returns a function that turns it off. */
export function startRadio(user: string): () => void {
  const started = createVoice({ workletUrl: WORKLET_URL });
  let isRestored = false;
  voice.value = started;
  radio.value = started.state();
  const stops = [
    started.subscribe((state) => {
      const before = radio.peek();
      radio.value = state;
      untracked(() => notice(before, state));
    }),
    effect(() => {
      if (!isRestored) {
        if (contact.value !== "live") return;
        untracked(() => restore(user));
        isRestored = true;
      }
      started.listen(listened.value);
      started.select(selected.value);
      remember(`groups.${user}`, listened.value);
      remember(`selected.${user}`, selected.value);
    }),
    effect(() => started.setVolume(volume.value)),
  ];
  return () => {
    for (const stop of stops) stop();
    started.close();
    voice.value = radio.value = null;
    listened.value = [];
  };
}
