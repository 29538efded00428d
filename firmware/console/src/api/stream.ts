// Follows the event stream, and connects again for as long as it takes.

import type { Update } from "./types";

/** The gateway sends something every second. */
const SILENCE_MS = 3000;
/** The first event holds every user, and may cross a poor link. */
const SNAPSHOT_MS = 10_000;
const RETRY_MS = 1000;

export interface Follower {
  update(update: Update, isWhole: boolean): void;
  lost(): void;
  ended(cause: string): void;
}

/** Returns a function that stops following. */
export function follow(follower: Follower): () => void {
  let source: EventSource;
  let timer: number;

  function after(delay: number, act: () => void) {
    clearTimeout(timer);
    timer = window.setTimeout(act, delay);
  }

  function stop() {
    clearTimeout(timer);
    source.close();
  }

  function lose() {
    stop();
    after(RETRY_MS, connect);
    follower.lost();
  }

  function connect() {
    source = new EventSource("/api/events");
    after(SNAPSHOT_MS, lose);
    for (const name of ["snapshot", "changes", "heartbeat"]) {
      source.addEventListener(name, (event: MessageEvent<string>) => {
        follower.update(JSON.parse(event.data) as Update, name === "snapshot");
        after(SILENCE_MS, lose);
      });
    }
    source.addEventListener("end", (event: MessageEvent<string>) => {
      stop();
      follower.ended((JSON.parse(event.data) as { error: string }).error);
    });
    source.addEventListener("error", lose);
  }

  connect();
  return stop;
}
