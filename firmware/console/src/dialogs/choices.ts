// What the pickers offer.

import type { Choice } from "../parts/Picker";
import { headcounts } from "../state/live";
import { standingOf, WORRY } from "../state/standing";
import { groupsByName, plain, usersByName } from "../state/words";

/** `first` are put at the top, where it shows that they are ticked. */
export function groupChoices(first: readonly string[] = []): Choice[] {
  const groups = groupsByName.value.filter(({ disabled }) => !disabled);
  groups.sort((a, b) => Number(first.includes(b.id)) - Number(first.includes(a.id)));
  return groups.map(({ id, patched_into }) => ({
    id,
    detail: `Talkgroup · ${headcounts.value.get(id) ?? 0} joined${patched_into === null ? "" : " · patched"}`,
  }));
}

export function userChoices(): Choice[] {
  const users = usersByName.value.map((user) => ({ user, standing: standingOf(user.id, user) }));
  users.sort((a, b) => WORRY[a.standing.tone] - WORRY[b.standing.tone]);
  return users.map(({ user, standing }) => ({
    id: user.id,
    detail: user.vehicle === null ? standing.words : `${standing.words} · ${plain(user.vehicle)}`,
  }));
}
