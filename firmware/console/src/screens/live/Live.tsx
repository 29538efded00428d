import { signal } from "@preact/signals";
import { Badge } from "../../frame/Navigation";
import { MapView } from "../../map/MapView";
import { contact } from "../../state/live";
import { isNarrow, isWide } from "../../state/view";
import { Crew, needingAttention } from "./Crew";
import { faultCount, Health } from "./Health";
import { RecentVoice } from "./RecentVoice";
import { Talkgroups } from "./Talkgroups";

const PARTS = { Groups: Talkgroups, Crew, Alarms: Health, Replay: RecentVoice };
const part = signal<keyof typeof PARTS>("Groups");

/** A narrow screen has room for one panel. The tabs say where there is trouble. */
function OnePanel() {
  const Shown = PARTS[part.value];
  const counts = { Groups: 0, Crew: needingAttention.value.length, Alarms: faultCount.value, Replay: 0 };
  return (
    <div class="screen one-panel">
      <div class="segments" role="group" aria-label="Panels">
        {(Object.keys(PARTS) as (keyof typeof PARTS)[]).map((name) => (
          <button key={name} type="button" aria-pressed={part.value === name} onClick={() => (part.value = name)}>
            {name} <Badge count={counts[name]} meaning="in trouble" />
          </button>
        ))}
      </div>
      <Shown />
    </div>
  );
}

export function Live() {
  if (contact.value === "connecting") return <p class="empty">Fetching the state of the gateway…</p>;
  if (isNarrow.value) return <OnePanel />;
  return (
    <div class="screen live">
      <Talkgroups />
      <Crew />
      {isWide.value && <MapView />}
      <div class="stack">
        <Health />
        <RecentVoice />
      </div>
    </div>
  );
}
