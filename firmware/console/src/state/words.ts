// How names, times and places are written.

import { computed } from "@preact/signals";
import type { Point } from "../api/types";
import { gateway, live, now } from "./live";

const DIRECTION_CONTROLS = /[\u202a-\u202e\u2066-\u2069]/g;
const RIGHT_TO_LEFT = /[\u0590-\u08ff\u200f\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

/** Someone else's text, made unable to reverse itself or the words around it. */
export function plain(text: string): string {
  const bare = text.replace(DIRECTION_CONTROLS, "");
  return RIGHT_TO_LEFT.test(bare) ? `\u2068${bare}\u2069` : bare;
}

/** The gateway's causes have no capital and no full stop. */
export function sentence(text: string): string {
  return plain(text.charAt(0).toUpperCase() + text.slice(1)) + (/[.!?]$/.test(text) ? "" : ".");
}

export function shortId(id: string): string {
  const bare = id.replace(/^sips?:/, "");
  const own = `@${gateway.value?.domain ?? ""}`;
  return plain(bare.endsWith(own) ? bare.slice(0, -own.length) : bare);
}

/** Of a user, a group or a patch. A neighbour's user is named only by its alert. */
export function nameOf(id: string | null): string {
  if (!id) return "Unknown";
  const known = live.users.value.get(id) ?? live.groups.value.get(id);
  if (known) return known.name?.trim() ? plain(known.name) : shortId(id);
  const patched = live.patches.value.get(id)?.groups.filter((group) => !live.patches.value.has(group));
  if (patched?.length) return patched.map(nameOf).join(" + ");
  const name = [...live.alerts.value.values()].find((alert) => alert.user === id)?.name;
  if (name) return plain(name);
  return ["announcement", "talkgate"].includes(shortId(id)) ? "Gateway" : shortId(id);
}

const LIST = new Intl.ListFormat("en-GB");

export function namesOf(ids: readonly string[], most = 6): string {
  const names = ids.slice(0, most).map(nameOf);
  return LIST.format(ids.length > most ? [...names, `${ids.length - most} more`] : names);
}

const COLLATOR = new Intl.Collator("en", { numeric: true });
export const compareText = (a: string, b: string) => COLLATOR.compare(a, b);

function byName<Entry extends { id: string; name: string | null }>(entries: Iterable<Entry>): Entry[] {
  return [...entries].sort((a, b) => compareText(a.name ?? a.id.slice(4), b.name ?? b.id.slice(4)));
}

export const usersByName = computed(() => byName(live.users.value.values()));
export const groupsByName = computed(() => byName(live.groups.value.values()));

const fold = (text: string) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** Keeps the entries whose text has every word of the search, whatever its case and accents. */
export function matching<Entry>(entries: readonly Entry[], search: string, textOf: (entry: Entry) => string) {
  const words = fold(search).split(/\s+/).filter(Boolean);
  if (words.length === 0) return entries;
  return entries.filter((entry) => {
    const text = fold(textOf(entry));
    return words.every((word) => text.includes(word));
  });
}

export function count(number: number, one: string, many = `${one}s`): string {
  return `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
}

export const people = (number: number) => count(number, "person", "people");

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

/** With the day, unless that is today. */
export function timeOf(at: number): string {
  const day = DAY.format(at);
  return day === DAY.format(now.peek()) ? CLOCK.format(at) : `${day} ${CLOCK.format(at)}`;
}

export function span(milliseconds: number): string {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export const ago = (at: number) => `${span(now.value - at)} ago`;

export function stopwatch(since: number): string {
  const seconds = Math.max(0, Math.floor((now.value - since) / 1000));
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

export const latitudeText = (degrees: number, digits = 5) =>
  `${Math.abs(degrees).toFixed(digits)}°${degrees < 0 ? "S" : "N"}`;
export const longitudeText = (degrees: number, digits = 5) =>
  `${Math.abs(degrees).toFixed(digits)}°${degrees < 0 ? "W" : "E"}`;
export const placeText = (point: Point) => `${latitudeText(point.latitude)} ${longitudeText(point.longitude)}`;
