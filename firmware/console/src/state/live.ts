// The gateway's state, as the event stream last gave it.

import { batch, computed, signal, type Signal } from "@preact/signals";
import type { Call, Entries, Gateway, Lists, Update } from "../api/types";

const list = <Entry>() => signal<ReadonlyMap<string, Entry>>(new Map());

export const live: { [Name in keyof Lists]: Signal<ReadonlyMap<string, Lists[Name]>> } = {
  users: list(),
  groups: list(),
  calls: list(),
  alerts: list(),
  patches: list(),
  links: list(),
  alarms: list(),
  areas: list(),
  messages: list(),
  roll_calls: list(),
  announcements: list(),
  bursts: list(),
};
export const gateway = signal<Gateway | null>(null);
export const contact = signal<"connecting" | "live" | "lost">("connecting");
export const isLost = computed(() => contact.value === "lost");

let clockOffset = 0;
let lastEventAt: number | null = null;

/** The gateway's time, to the second. The record uses that clock, and the tablet's may differ. */
export const now = signal(Date.now());
export const exactNow = () => Math.round(performance.now() + clockOffset);
export const lastContactAt = () => lastEventAt;

function setClock(time: number) {
  clockOffset = time - performance.now();
  if (Math.abs(time - now.peek()) > 2000) now.value = time;
}

setClock(Date.now());
setInterval(() => (now.value = exactNow()), 1000);

function merge<Name extends keyof Lists>(name: Name, entries: Entries[Name], removed: string[] = [], isWhole = false) {
  if (!isWhole && !entries && removed.length === 0) return;
  const merged = new Map<string, Lists[Name]>(isWhole ? [] : live[name].peek());
  for (const id of removed) merged.delete(id);
  for (const entry of entries ?? []) merged.set(entry.id, entry);
  live[name].value = merged;
}

export function apply(update: Update, isWhole: boolean) {
  batch(() => {
    setClock(update.now);
    lastEventAt = update.now;
    if (update.gateway) gateway.value = update.gateway;
    for (const name of Object.keys(live) as (keyof Lists)[]) merge(name, update[name], update.removed?.[name], isWhole);
    contact.value = "live";
  });
}

/** A patch's call is under each of its groups. */
export const callsByGroup = computed(() => {
  const calls = new Map<string, Call>();
  for (const call of live.calls.value.values()) {
    if (call.group === null) continue;
    for (const group of live.patches.value.get(call.group)?.groups ?? [call.group]) {
      if (!calls.get(group)?.talkers.length) calls.set(group, call);
    }
  }
  return calls;
});

export const callsByTalker = computed(() => {
  // Someone who is listened to has not pressed anything.
  const calls = [...live.calls.value.values()].filter(({ kind }) => kind !== "ambient-listening");
  return new Map(calls.flatMap((call) => call.talkers.map((talker) => [talker, call])));
});

export const newestBursts = computed(() => [...live.bursts.value.values()].sort((a, b) => b.started_at - a.started_at));

/** Who would hear something that is said in any of these groups. */
export function listenersOf(groups: readonly string[]): string[] {
  const wanted = new Set(groups);
  return [...live.users.value.values()].filter((user) => user.groups.some((it) => wanted.has(it))).map(({ id }) => id);
}

/** How many have joined each group. */
export const headcounts = computed(() => {
  const counts = new Map<string, number>();
  for (const { groups } of live.users.value.values())
    for (const id of groups) counts.set(id, (counts.get(id) ?? 0) + 1);
  return counts;
});
