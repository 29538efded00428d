import { Play, Square } from "lucide-preact";
import type { Burst } from "../api/types";
import { replay, replaying, stopReplay } from "../sound/replay";
import { tell } from "../state/overlays";
import { barToRecordings } from "../state/session";
import { nameOf, namesOf, span, timeOf } from "../state/words";

export const BURST_PX = 56;

const URGENCIES: Partial<Record<string, string>> = { emergency: "EMERGENCY", "imminent-peril": "PERIL" };

/** One touch plays it, and another stops it. */
export function BurstRow({ burst }: { burst: Burst }) {
  const isPlaying = replaying.value?.burst.id === burst.id;
  const details = [
    URGENCIES[burst.urgency],
    !burst.complete && "Incomplete",
    namesOf(burst.groups) || `Private: ${namesOf(burst.parties)}`,
  ];
  function toggle() {
    if (barToRecordings.value !== null) tell(barToRecordings.value);
    else if (isPlaying) stopReplay();
    else void replay(burst);
  }
  return (
    <button type="button" class={`row burst ${burst.urgency}`} aria-pressed={isPlaying} onClick={toggle}>
      <span class="disc">{isPlaying ? <Square /> : <Play />}</span>
      <span class="lines">
        <span class="unseen">Replay </span>
        <strong>{nameOf(burst.user)}</strong> <span class="minor">{details.filter(Boolean).join(" · ")}</span>
      </span>{" "}
      <span class="lines figures">
        <span>{timeOf(burst.started_at)}</span> <span class="minor">{span(Math.max(1000, burst.duration_ms))}</span>
      </span>
    </button>
  );
}
