// Which screen is shown. It is in the address, so that a reload and the browser's Back keep to it.

import { signal } from "@preact/signals";

const VIEWS = ["live", "map", "messages", "roll-call", "recordings"] as const;
export type View = (typeof VIEWS)[number];

const named = () => VIEWS.find((it) => `#${it}` === location.hash) ?? "live";

export const view = signal<View>(named());
addEventListener("hashchange", () => (view.value = named()));

export function go(to: View) {
  location.hash = view.value = to;
}

/** Whom the map follows. */
export const followed = signal<string | null>(null);
/** Whom the next message goes to. */
export const addressee = signal<string | null>(null);

function matches(media: string) {
  const list = matchMedia(media);
  const result = signal(list.matches);
  list.addEventListener("change", () => (result.value = list.matches));
  return result;
}

// The style sheets have the same widths.
export const isNarrow = matches("(max-width: 799px)");
export const isWide = matches("(min-width: 1700px)");
