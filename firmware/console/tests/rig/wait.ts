import { setTimeout as pause } from "node:timers/promises";

/** Only keeps a broken test from hanging. */
export const PATIENCE_MS = 30_000;

/** Returns the first answer that is truthy. */
export async function eventually<Answer>(
  what: string,
  ask: () => Answer | Promise<Answer>,
): Promise<NonNullable<Answer>> {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    const answer = await ask();
    if (answer) return answer;
    if (performance.now() > deadline) throw new Error(`It never happened that ${what}`);
    await pause(25);
  }
}
