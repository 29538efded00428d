// Keeps the screen on, since one that sleeps shows no mayday.

import { signal } from "@preact/signals";

export const isKeptAwake = signal(false);

/** Returns a function that lets the screen sleep again. */
export function keepAwake(): () => void {
  const watching = new AbortController();
  let lock: WakeLockSentinel | undefined;
  async function take() {
    if (isKeptAwake.value || document.hidden) return;
    isKeptAwake.value = true;
    try {
      lock = await navigator.wakeLock.request();
      lock.addEventListener("release", () => (isKeptAwake.value = false));
    } catch {
      isKeptAwake.value = false;
    }
  }
  // A hidden page loses the lock, and some browsers give it only after a touch.
  for (const name of ["visibilitychange", "click"]) {
    document.addEventListener(name, () => void take(), { signal: watching.signal });
  }
  void take();
  return () => {
    watching.abort();
    void lock?.release();
  };
}
