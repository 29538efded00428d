// The press-to-talk button. Whatever could hide its release from the page releases it.

import { computed, effect, signal, untracked } from "@preact/signals";
import { stopReplay } from "../sound/replay";
import type { Target } from "../voice/types";
import { shownMayday } from "./maydays";
import { dialog } from "./overlays";
import { ownCalls, radio, target, voice } from "./radio";
import { mayDispatch } from "./session";
import { nameOf, namesOf, sentence } from "./words";

/** The pointer or the key that holds the button down, and where it talks until it lets go. */
const held = signal<{ by: number | string; target: Target } | null>(null);

export const buttonTarget = computed((): Target | null => {
  if (held.value) return held.value.target;
  const mayday = shownMayday.value;
  if (!mayday) return target.value;
  const call = ownCalls.value.find(({ users, state }) => users.includes(mayday.user) && state !== "ringing");
  if (call) return { call: call.id };
  return mayday.group === null ? target.value : { group: mayday.group };
});

export function targetName(to: Target): string {
  return "group" in to ? nameOf(to.group) : namesOf(ownCalls.value.find(({ id }) => id === to.call)?.users ?? [], 2);
}

const MICROPHONE_FAULTS: Partial<Record<string, string>> = {
  denied: "The browser blocks the microphone. Allow it for this site.",
  missing: "There is no microphone.",
  silent: "The microphone gives no sound. It may be muted.",
};

export const microphoneFault = computed(() => MICROPHONE_FAULTS[radio.value?.microphone ?? ""] ?? null);

/** Why a press would not be heard, or null. */
export const barToTalking = computed(() => {
  const [state, to] = [radio.value, buttonTarget.value];
  if (!mayDispatch.value) return "Talking takes the right console-dispatch.";
  if (state?.link !== "open") return state?.link === "lost" ? "There is no live audio. Use a radio." : "Connecting…";
  if (!to) return "Select a talkgroup first.";
  if ("call" in to) return state.calls.find(({ id }) => id === to.call)?.state === "calling" ? "No answer yet." : null;
  const group = state.groups.find(({ id }) => id === to.group);
  return group?.state === "failed" ? sentence(group.cause ?? "the talkgroup cannot be joined") : null;
});

export function press(by: number | string) {
  const to = buttonTarget.value;
  if (held.value || !to || barToTalking.value !== null) return;
  stopReplay();
  held.value = { by, target: to };
  voice.value?.press(to);
}

function release(by?: number | string) {
  if (!held.value || (by !== undefined && by !== held.value.by)) return;
  held.value = null;
  voice.value?.release();
}

/** Space is left to what is typed in and to dialogs. F2 works there too, and suits a foot switch. */
function isTalkKey(event: KeyboardEvent): boolean {
  if (!mayDispatch.value) return false;
  const on = event.target instanceof Element ? event.target : null;
  if (event.code === "Space") return !dialog.value && !on?.matches("input, textarea");
  return event.code === "F2" || (event.key === "Enter" && (on?.matches(".talk") ?? false));
}

/** Returns a function that undoes it. */
export function watchButton(): () => void {
  const watching = new AbortController();
  const options = { signal: watching.signal, capture: true };
  const onKeyDown = (event: KeyboardEvent) => {
    if (!isTalkKey(event) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    if (!event.repeat) press(event.code);
  };
  const onKeyUp = (event: KeyboardEvent) => {
    if (isTalkKey(event)) event.preventDefault();
    // macOS reports no release of a key while Command is down.
    release(event.key === "Meta" ? undefined : event.code);
  };
  const onPointerMove = (event: PointerEvent) => {
    if (event.buttons === 0) release(event.pointerId);
  };
  addEventListener("keydown", onKeyDown, options);
  addEventListener("keyup", onKeyUp, options);
  addEventListener("pointermove", onPointerMove, options);
  addEventListener("pointerup", (event) => release(event.pointerId), options);
  addEventListener("pointercancel", (event) => release(event.pointerId), options);
  for (const name of ["blur", "pagehide", "contextmenu"]) {
    addEventListener(name, () => release(), { signal: watching.signal });
  }
  document.addEventListener("visibilitychange", () => release(), options);
  const stop = effect(() => {
    if (radio.value?.link !== "open") untracked(release);
  });
  return () => {
    release();
    stop();
    watching.abort();
  };
}
