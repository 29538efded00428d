// Keeps the screen on, since one that sleeps shows no mayday.

import { signal } from "@preact/signals";

export const isKeptAwake = signal(false);

/** Returns a function that lets the screen sleep again. */
export function keepAwake(): () => void {
  const watching = new AbortController();
  let lock: WakeLockSentinel | undefined;
  let isHeld = false;
  const hold = (state: boolean) => (isKeptAwake.value = isHeld = state);
  async function take() {
    if (isHeld || document.hidden) return;
    hold(true);
    try {
      lock = await navigator.wakeLock.request();
      lock.addEventListener("release", () => hold(false), { signal: watching.signal });
      if (watching.signal.aborted) await lock.release();
    } catch {
      hold(false);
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
