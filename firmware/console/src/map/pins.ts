import { computed } from "@preact/signals";
import type { Position } from "../api/types";
import { maydays, positionOf } from "../state/maydays";
import { standingOf, WORRY, type Standing } from "../state/standing";
import { nameOf, usersByName } from "../state/words";

export interface Pin {
  id: string;
  name: string;
  position: Position;
  standing: Standing;
}

/** Everyone who has a position, trouble first. */
export const pins = computed(() => {
  const ids = new Set([...maydays.value.map(({ user }) => user), ...usersByName.value.map(({ id }) => id)]);
  const placed = [...ids].flatMap((id): Pin | [] => {
    const position = positionOf(id);
    return position ? { id, name: nameOf(id), position, standing: standingOf(id) } : [];
  });
  return placed.sort((a, b) => WORRY[a.standing.tone] - WORRY[b.standing.tone]);
});
