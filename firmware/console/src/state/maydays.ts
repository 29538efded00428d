// Calls for help, one for each person, and the one that has taken over the screen.

import { computed, effect, signal, untracked } from "@preact/signals";
import type { Alert, Position } from "../api/types";
import { contact, live } from "./live";
import { close } from "./overlays";
import { listen, listened, stopListening } from "./radio";
import { barToActing } from "./session";

export interface Mayday {
  user: string;
  title: "Mayday" | "Imminent peril";
  /** The gravest first. */
  alerts: Alert[];
  group: string | null;
  raisedAt: number | null;
  /** Null while any of its alerts has no acknowledgement. */
  acknowledged: Alert["acknowledged"];
}

const GRAVITY: readonly string[] = ["emergency", "alert", "imminent-peril"];
const instance = (alert: Alert) => `${alert.id} ${alert.raised_at ?? ""}`;

/** The oldest first, so that a new one never moves another from under a finger. */
export const maydays = computed(() => {
  const byUser = new Map<string, Alert[]>();
  for (const alert of live.alerts.value.values()) {
    if (alert.kind !== "stuck-button") byUser.set(alert.user, [...(byUser.get(alert.user) ?? []), alert]);
  }
  const all = [...byUser].map(([user, alerts]): Mayday => {
    alerts.sort((a, b) => GRAVITY.indexOf(a.kind) - GRAVITY.indexOf(b.kind));
    const times = alerts.flatMap((alert) => alert.raised_at ?? []);
    return {
      user,
      alerts,
      title: alerts.every(({ kind }) => kind === "imminent-peril") ? "Imminent peril" : "Mayday",
      group: alerts.find(({ group }) => group !== null)?.group ?? null,
      raisedAt: times.length > 0 ? Math.min(...times) : null,
      acknowledged: alerts.every((alert) => alert.acknowledged) ? (alerts[0]?.acknowledged ?? null) : null,
    };
  });
  return all.sort((a, b) => (a.raisedAt ?? 0) - (b.raisedAt ?? 0));
});

export const maydaysByUser = computed(() => new Map(maydays.value.map((mayday) => [mayday.user, mayday])));

/** Someone who cannot acknowledge must still be able to get at the screen. */
const setAside = signal<ReadonlySet<string>>(new Set());

export function putAside({ alerts }: Mayday) {
  setAside.value = new Set([...setAside.value, ...alerts.map(instance)]);
  opened.value = null;
}

export const unanswered = computed(() =>
  maydays.value.filter(({ alerts }) => alerts.some((it) => !it.acknowledged && !setAside.value.has(instance(it)))),
);

/** The user whose call the officer has chosen to look at. */
export const opened = signal<string | null>(null);

export const shownMayday = computed(() => maydaysByUser.value.get(opened.value ?? "") ?? unanswered.value[0] ?? null);

/** The newest that is known, which for a neighbour's user comes only with an alert. */
export function positionOf(user: string): Position | null {
  const alerts = maydaysByUser.value.get(user)?.alerts ?? [];
  const known = [live.users.value.get(user), ...alerts].flatMap((it) => it?.position ?? []);
  return known.sort((a, b) => b.reported_at - a.reported_at)[0] ?? null;
}

/** Listens to each group in which someone calls for help, and clears the way for the take-over. */
export function followMaydays(): () => void {
  let known = new Set<string>();
  const stopWaking = effect(() => {
    // An acknowledged alert that is raised anew has the same ID and time, and must take over again.
    const standing = [...live.alerts.value.values()].filter((alert) => !alert.acknowledged).map(instance);
    // What was silenced while the gateway was lost can be acknowledged now.
    const kept = barToActing.value === null ? [] : standing.filter((it) => setAside.peek().has(it));
    if (kept.length < setAside.peek().size) setAside.value = new Set(kept);
  });
  // An ad hoc group or a neighbour's has no row on which to turn it off.
  const stopPruning = effect(() => {
    if (contact.value !== "live") return;
    const inNeed = new Set([...live.alerts.value.values()].map(({ group }) => group));
    const groups = live.groups.value;
    untracked(() => listened.value.filter((id) => !groups.has(id) && !inNeed.has(id)).forEach(stopListening));
  });
  const stop = effect(() => {
    const waiting = unanswered.value.flatMap(({ alerts }) => alerts);
    const fresh = waiting.filter((alert) => !known.has(instance(alert)));
    known = new Set(waiting.map(instance));
    const looked = maydaysByUser.value.get(opened.peek() ?? "");
    if (!looked || (fresh.length > 0 && looked.acknowledged)) opened.value = null;
    untracked(() => {
      if (fresh.length > 0) close();
      for (const { group } of fresh) if (group !== null) listen(group);
    });
  });
  return () => [stop, stopWaking, stopPruning].forEach((it) => it());
}
