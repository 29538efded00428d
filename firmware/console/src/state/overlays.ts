// What lies over the screen: one dialog, and the latest notices.

import { signal } from "@preact/signals";
import type { VNode } from "preact";
import { causeOf, isRefusal } from "../api/client";
import { sentence } from "./words";

export const dialog = signal<VNode | null>(null);

export function open(next: VNode) {
  // What was said of an earlier action would seem to be about this one.
  notices.value = notices.value.filter(({ isFailure }) => isFailure);
  dialog.value = next;
}

export function close() {
  dialog.value = null;
}

export interface Notice {
  text: string;
  isFailure: boolean;
}

export const notices = signal<readonly Notice[]>([]);

export function dismiss(notice: Notice) {
  notices.value = notices.value.filter((it) => it !== notice);
}

export function tell(text: string, isFailure = false) {
  const notice = { text, isFailure };
  notices.value = [...notices.peek().filter((it) => it.isFailure && it.text !== text), notice].slice(-2);
  setTimeout(() => dismiss(notice), isFailure ? 30_000 : 5000);
}

/** Runs an action and says how it went. `what` completes "Could not …". */
export async function attempt(what: string, action: () => Promise<string | null>): Promise<boolean> {
  try {
    const outcome = await action();
    if (outcome !== null) tell(outcome);
    return true;
  } catch (error) {
    const isUnsure = isRefusal(error, "unreachable");
    tell(`${isUnsure ? "May have failed to" : "Could not"} ${what}. ${sentence(causeOf(error))}`, true);
    return false;
  }
}
