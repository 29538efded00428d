// How each user stands, in a word and a shape.

import { computed } from "@preact/signals";
import {
  Ban,
  CircleCheck,
  CircleMinus,
  MicOff,
  Monitor,
  Siren,
  TriangleAlert,
  WifiOff,
  type LucideIcon,
} from "lucide-preact";
import type { User } from "../api/types";
import type { Tone } from "../parts/Panel";
import { live } from "./live";
import { maydaysByUser } from "./maydays";

export interface Standing {
  icon: LucideIcon;
  tone: Tone;
  words: string;
}

const STATES: Partial<Record<string, Standing>> = {
  on: { icon: CircleCheck, tone: "good", words: "Signed on" },
  silent: { icon: TriangleAlert, tone: "warning", words: "Radio not answering" },
  "out-of-reach": { icon: WifiOff, tone: "warning", words: "Out of reach" },
  off: { icon: CircleMinus, tone: "quiet", words: "Not signed on" },
  disabled: { icon: Ban, tone: "quiet", words: "Shut out" },
};

export const AT_CONSOLE = "At a console";

export const stuckButtons = computed(() =>
  [...live.alerts.value.values()].filter(({ kind }) => kind === "stuck-button"),
);

/** A neighbour's user has no entry. */
export function standingOf(id: string, user: User | undefined = live.users.value.get(id)): Standing {
  const mayday = maydaysByUser.value.get(id);
  if (mayday) return { icon: Siren, tone: "danger", words: mayday.title.toUpperCase() };
  if (stuckButtons.value.some((alert) => alert.user === id))
    return { icon: MicOff, tone: "warning", words: "Stuck button" };
  if (user?.state === "off" && user.console) return { icon: Monitor, tone: "good", words: AT_CONSOLE };
  return STATES[user?.state ?? ""] ?? { icon: CircleMinus, tone: "quiet", words: user?.state ?? "Of another agency" };
}

/** For sorting: trouble first. */
export const WORRY: Record<Tone, number> = { danger: 0, warning: 1, good: 2, quiet: 3 };
