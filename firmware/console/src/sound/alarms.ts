// What is sounded when a mayday waits, or the gateway is lost.

import { computed, effect, untracked } from "@preact/signals";
import { isLost } from "../state/live";
import { maydaysByUser, unanswered } from "../state/maydays";
import { radio } from "../state/radio";
import { replaying } from "./replay";
import { beep } from "./speaker";

const SIREN = [1760, 1320, 1760, 1320, 1760, 1320];

const LONGEST_SOFT_MS = 9000;

let lastSirenAt = 0;

export function soundSiren() {
  lastSirenAt = performance.now();
  beep(SIREN, 0.16, 0.7);
  if ("vibrate" in navigator && navigator.userActivation.hasBeenActive) navigator.vibrate([300, 100, 300]);
}

/** The alarm must not drown the words of the person who needs help, or go out with the officer's. */
function remind() {
  if (radio.value?.press) return;
  const speakers = [replaying.value?.burst.user, ...(radio.value?.calls.map(({ talker }) => talker) ?? [])];
  const isCallerHeard = speakers.some((user) => maydaysByUser.value.has(user ?? ""));
  if (isCallerHeard && performance.now() - lastSirenAt < LONGEST_SOFT_MS) beep(SIREN.slice(0, 2), 0.08, 0.15);
  else soundSiren();
}

/** Returns a function that stops it. */
export function soundLoss(): () => void {
  const sound = () => beep([440, 0, 330, 0, 220], 0.15, 0.6);
  sound();
  return repeat(sound, 30_000);
}

function repeat(act: () => void, interval: number) {
  const timer = setInterval(act, interval);
  return () => clearInterval(timer);
}

/** Returns a function that stops them. */
export function soundAlarms(): () => void {
  const waiting = computed(() => unanswered.value.length);
  let waitingBefore = 0;
  const stops = [
    effect(() => {
      if (waiting.value > waitingBefore) untracked(soundSiren);
      waitingBefore = waiting.value;
      return waiting.value > 0 ? repeat(remind, 2500) : undefined;
    }),
    effect(() => (isLost.value ? soundLoss() : undefined)),
  ];
  return () => stops.forEach((stop) => stop());
}
