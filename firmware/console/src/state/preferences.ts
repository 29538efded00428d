// What this browser remembers. A browser that may store nothing still works.

import { effect, signal } from "@preact/signals";

export function recall(key: string): unknown {
  try {
    return JSON.parse(localStorage.getItem(`talkgate.1.${key}`) ?? "null");
  } catch {
    return null;
  }
}

export function remember(key: string, value: unknown) {
  try {
    localStorage.setItem(`talkgate.1.${key}`, JSON.stringify(value));
  } catch (error) {
    console.warn("A preference could not be stored", error);
  }
}

const [storedNight, storedVolume] = [recall("night"), recall("volume")];

export const isNight = signal(
  typeof storedNight === "boolean" ? storedNight : matchMedia("(prefers-color-scheme: dark)").matches,
);

/** The volume cannot be turned off, since nothing would then say that the console is deaf. */
export const LEAST_VOLUME = 0.2;
export const volume = signal(typeof storedVolume === "number" ? Math.min(1, Math.max(LEAST_VOLUME, storedVolume)) : 1);

export function toggleNight() {
  isNight.value = !isNight.value;
  remember("night", isNight.value);
}

effect(() => {
  document.documentElement.dataset.theme = isNight.value ? "night" : "day";
});
effect(() => remember("volume", volume.value));
