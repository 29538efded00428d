import { computed, signal } from "@preact/signals";
import { Ban, Ellipsis, Hourglass, Link, Mic, RotateCcw, SearchX, Siren, Volume2, VolumeX } from "lucide-preact";
import type { Group } from "../../api/types";
import { GroupDialog } from "../../dialogs/Group";
import { PatchDialog } from "../../dialogs/Patch";
import { Button } from "../../parts/Button";
import { LongList } from "../../parts/LongList";
import { Empty, Mark, Panel, Search } from "../../parts/Panel";
import { replay } from "../../sound/replay";
import { callsByGroup, headcounts, isLost, live, newestBursts } from "../../state/live";
import { open } from "../../state/overlays";
import { listen, listened, radio, select, stopListening, target } from "../../state/radio";
import { barToActing, barToReplay, me } from "../../state/session";
import { count, groupsByName, matching, nameOf, namesOf, sentence, shortId } from "../../state/words";

const ROW_PX = 88;
/** With fewer, a row stays where it is when it is turned on or off. */
const MANY = 8;

const search = signal("");

const rows = computed(() => {
  const isLong = groupsByName.value.length > MANY;
  const rank = ({ id, urgency, members }: Group) => {
    if (urgency !== "normal") return 0;
    if (isLong && listened.value.includes(id)) return 1;
    return members.includes(me.value ?? "") ? 2 : 3;
  };
  const found = matching(groupsByName.value, search.value, ({ id }) => `${nameOf(id)} ${shortId(id)}`);
  const ranked = found.map((group) => ({ group, rank: rank(group) }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ group }) => group);
});

function Activity({ group }: { group: Group }) {
  const talkers = callsByGroup.value.get(group.id)?.talkers ?? [];
  if (isLost.value) return <span class="minor">Not known</span>;
  if (talkers.length === 0) return <span class="minor">Quiet · {headcounts.value.get(group.id) ?? 0} joined</span>;
  return (
    <span class="talker">
      <Mic aria-label="Talking:" role="img" /> <span>{namesOf(talkers)}</span>
    </span>
  );
}

/** The one thing that matters most, besides who talks. */
function Remark({ group, isSelected }: { group: Group; isSelected: boolean }) {
  const joined = radio.value?.groups.find(({ id }) => id === group.id);
  const fault = joined?.cause ?? radio.value?.calls.find((call) => call.group === group.id)?.fault;
  const queue = callsByGroup.value.get(group.id)?.queue ?? [];
  const others = live.patches.value.get(group.patched_into ?? "")?.groups.filter((id) => id !== group.id);
  if (isLost.value) return null;
  if (group.disabled)
    return (
      <Mark icon={Ban} tone="warning">
        Disabled
      </Mark>
    );
  if (fault)
    return (
      <Mark icon={VolumeX} tone="warning">
        Cannot hear. {sentence(fault)}
      </Mark>
    );
  if (queue.length > 0)
    return (
      <Mark icon={Hourglass} tone="warning">
        Waiting: {namesOf(queue)}
      </Mark>
    );
  if (group.urgency !== "normal") {
    return (
      <Mark icon={Siren} tone="danger">
        {group.urgency === "emergency" ? "Emergency" : "Imminent peril"}
      </Mark>
    );
  }
  if (others)
    return (
      <Mark icon={Link} tone="quiet">
        Patched with {namesOf(others)}
      </Mark>
    );
  if (joined?.state === "joining")
    return (
      <Mark icon={Hourglass} tone="quiet">
        Joining…
      </Mark>
    );
  return isSelected ? <span class="selected-note">Selected</span> : null;
}

function Row({ group }: { group: Group }) {
  const { id } = group;
  const name = nameOf(id);
  const isOn = listened.value.includes(id);
  const isSelected = target.value !== null && "group" in target.value && target.value.group === id;
  const isHeard = radio.value?.groups.some((it) => it.id === id && it.state === "listening");
  const last = newestBursts.value.find(({ groups }) => groups.includes(id));
  return (
    <div class={`talkgroup ${group.urgency} ${isSelected ? "selected" : ""}`}>
      <button type="button" class="row" aria-pressed={isSelected} onClick={() => select(id)}>
        <span class="radio-dot" />
        <span class="lines">
          <strong class="name">
            {group.urgency !== "normal" && <Siren role="img" aria-label="Emergency:" />}
            {name}
          </strong>{" "}
          <Activity group={group} /> <Remark group={group} isSelected={isSelected} />
        </span>
      </button>
      <Button
        icon={isHeard ? Volume2 : VolumeX}
        look="stacked"
        label={`Listen to ${name}`}
        pressed={isOn}
        onClick={() => (isOn ? stopListening(id) : listen(id))}
      >
        Listen
      </Button>
      <Button
        icon={RotateCcw}
        look="stacked"
        label={`Replay the last words on ${name}`}
        bar={barToReplay.value ?? (last ? null : `Nothing recent is recorded on ${name}.`)}
        onClick={() => last && replay(last)}
      >
        Replay
      </Button>
      <Button icon={Ellipsis} look="stacked" label={`More for ${name}`} onClick={() => open(<GroupDialog id={id} />)}>
        More
      </Button>
    </div>
  );
}

export function Talkgroups() {
  const total = live.groups.value.size;
  const patch = (
    <Button icon={Link} bar={barToActing.value} onClick={() => open(<PatchDialog />)}>
      Patch
    </Button>
  );
  const patches = live.patches.value.size;
  const summary = count(total, "group") + (patches > 0 ? ` · ${count(patches, "patch", "patches")}` : "");
  return (
    <Panel title="Talkgroups" summary={summary} tools={patch}>
      {(total > MANY || search.value !== "") && <Search label="Find a talkgroup" text={search} />}
      {rows.value.length === 0 && <Empty icon={SearchX}>No talkgroup is found.</Empty>}
      <LongList label="Talkgroups" rows={rows.value} keyOf={({ id }) => id} heightOf={() => ROW_PX}>
        {(group) => <Row group={group} />}
      </LongList>
    </Panel>
  );
}
