import { setTimeout as pause } from "node:timers/promises";

/** Only keeps a broken test from hanging. */
export const PATIENCE_MS = 30_000;

/** Asks until the answer is true. */
export async function eventually(what: string, ask: () => boolean | Promise<boolean>) {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    if (await ask()) return;
    if (performance.now() > deadline) throw new Error(`It never happened that ${what}`);
    await pause(25);
  }
}
