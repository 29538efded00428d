import { computed, signal } from "@preact/signals";
import { Mic, Phone, SearchX } from "lucide-preact";
import type { User } from "../../api/types";
import { CallDialog } from "../../dialogs/Call";
import { Person } from "../../dialogs/Person";
import { Button } from "../../parts/Button";
import { LongList } from "../../parts/LongList";
import { Empty, Panel, Search } from "../../parts/Panel";
import { callsByTalker, gateway, isLost } from "../../state/live";
import { open } from "../../state/overlays";
import { barToActing } from "../../state/session";
import { AT_CONSOLE, standingOf, WORRY } from "../../state/standing";
import { compareText, matching, nameOf, namesOf, plain, shortId, usersByName } from "../../state/words";

const [HEADING_PX, ROW_PX] = [32, 56];
const MANY = 8;

type Row = User | { id: string; heading: string; size: number };
const isHeading = (row: Row) => "heading" in row;

const search = signal("");

const worryOf = (user: User) => WORRY[standingOf(user.id, user).tone];

export const needingAttention = computed(() =>
  usersByName.value.filter((user) => worryOf(user) <= WORRY.warning).sort((a, b) => worryOf(a) - worryOf(b)),
);

export function searchText({ id, vehicle, labels }: User): string {
  return [nameOf(id), shortId(id), vehicle, ...Object.values(labels)].join(" ");
}

const rows = computed((): Row[] => {
  const found = (users: readonly User[]) => matching(users, search.value, searchText);
  const well = found(usersByName.value).filter((user) => worryOf(user) > WORRY.warning);
  const on = well.filter(({ state }) => state === "on");
  const vehicles = [...new Set(on.map(({ vehicle }) => vehicle))].sort((a, b) => compareText(a ?? "", b ?? ""));
  const here = gateway.value?.vehicle ? "Vehicle not known" : "This vehicle";
  const sections = [
    { heading: "Needs attention", users: found(needingAttention.value) },
    ...vehicles.map((it) => ({ heading: plain(it ?? here), users: on.filter(({ vehicle }) => vehicle === it) })),
    { heading: AT_CONSOLE, users: well.filter((user) => user.state === "off" && user.console) },
    { heading: "Shut out", users: well.filter(({ state }) => state === "disabled") },
    {
      heading: "Not signed on",
      users: well.filter((user) => user.state !== "disabled" && worryOf(user) === WORRY.quiet),
    },
  ];
  return sections.flatMap(({ heading, users }, index) =>
    users.length > 0 ? [{ id: String(index), heading, size: users.length }, ...users] : [],
  );
});

function Member({ user }: { user: User }) {
  const { icon: Icon, tone, words } = standingOf(user.id, user);
  const call = isLost.value ? undefined : callsByTalker.value.get(user.id);
  const groups = namesOf(user.groups, 3) || (user.state === "on" ? "In no talkgroup" : words);
  const talking =
    call &&
    (["private", "first-to-answer", "adhoc"].includes(call.kind)
      ? "Talking in a call"
      : `Talking on ${nameOf(call.group)}`);
  const detail =
    tone === "good" ? (talking ?? groups) : [words, user.vehicle && plain(user.vehicle)].filter(Boolean).join(" · ");
  return (
    <button
      type="button"
      class={`row toned ${tone} ${call ? "talking" : ""}`}
      onClick={() => open(<Person id={user.id} />)}
    >
      {call && tone === "good" ? <Mic /> : <Icon />}
      <span class="lines">
        <strong>{nameOf(user.id)}</strong> <span class="minor">{detail}</span>
      </span>
    </button>
  );
}

export function Crew() {
  const users = usersByName.value;
  const call = (
    <Button icon={Phone} bar={barToActing.value} onClick={() => open(<CallDialog />)}>
      Call
    </Button>
  );
  const summary = `${users.filter((user) => user.state === "on" || user.console).length} of ${users.length} signed on`;
  return (
    <Panel title="Crew" summary={summary} tools={call}>
      {(users.length > MANY || search.value !== "") && <Search label="Find a person" text={search} />}
      {rows.value.length === 0 && <Empty icon={SearchX}>Nobody is found.</Empty>}
      <LongList
        label="Crew"
        rows={rows.value}
        keyOf={({ id }) => id}
        heightOf={(row) => (isHeading(row) ? HEADING_PX : ROW_PX)}
        isHeading={isHeading}
      >
        {(row) =>
          isHeading(row) ? (
            <h3 class="list-heading">
              <span>{row.heading}</span> {row.size}
            </h3>
          ) : (
            <Member user={row} />
          )
        }
      </LongList>
    </Panel>
  );
}
