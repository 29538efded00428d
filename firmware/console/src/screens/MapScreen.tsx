import { computed, signal } from "@preact/signals";
import { Ellipsis, MapPinOff } from "lucide-preact";
import { Person } from "../dialogs/Person";
import { MapView } from "../map/MapView";
import { pins, type Pin } from "../map/pins";
import { Button } from "../parts/Button";
import { LongList } from "../parts/LongList";
import { Empty, Panel, Search } from "../parts/Panel";
import { live } from "../state/live";
import { open } from "../state/overlays";
import { followed } from "../state/view";
import { ago, matching } from "../state/words";

const ROW_PX = 56;
const MANY = 8;

const search = signal("");
const rows = computed(() => matching(pins.value, search.value, ({ name }) => name));

function Row({ pin }: { pin: Pin }) {
  const { icon: Icon, tone, words } = pin.standing;
  const isFollowed = followed.value === pin.id;
  return (
    <div class="pair">
      <button
        type="button"
        class={`row toned ${tone}`}
        aria-pressed={isFollowed}
        onClick={() => (followed.value = isFollowed ? null : pin.id)}
      >
        <Icon />
        <span class="lines">
          <strong>{pin.name}</strong>{" "}
          <span class="minor">
            {tone !== "good" && `${words} · `}fix {ago(pin.position.reported_at)}
          </span>
        </span>
      </button>
      <Button icon={Ellipsis} look="bare" label={`More for ${pin.name}`} onClick={() => open(<Person id={pin.id} />)} />
    </div>
  );
}

export function MapScreen() {
  const unplaced = [...live.users.value.values()].filter(({ state, position }) => state === "on" && !position).length;
  return (
    <div class="screen split map-screen">
      <Panel title="People" summary={`${pins.value.length} on the map · ${unplaced} with no position`} look="side">
        {(pins.value.length > MANY || search.value !== "") && <Search label="Find a person" text={search} />}
        {pins.value.length === 0 && <Empty icon={MapPinOff}>No handset has reported a position.</Empty>}
        <LongList label="People on the map" rows={rows.value} keyOf={({ id }) => id} heightOf={() => ROW_PX}>
          {(pin) => <Row pin={pin} />}
        </LongList>
      </Panel>
      <MapView follow={followed.value} />
    </div>
  );
}
